"""What the map's server sends, without a browser."""

import base64
import gc
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import shapely

import rooftrace
from tests.catalog import outputs
from tests.catalog.maps import place
from tests.catalog.outputs import detect
from tests.catalog.test_samples import SAMPLES
from tests.pipeline import scenes
from worker import pipeline
from worker.common.errors import MissingAssetError
from worker.raster.bridge import _Handle
from worker.results.current import take_inventory
from worker.settings import load_settings
from worker.storage import Access
from worker.viewer.cache import cache_of
from worker.viewer.pictures import ImageryTiles

pytestmark = pytest.mark.usefixtures("graded")


@pytest.mark.parametrize("layer", ["imagery", "preview"])
@pytest.mark.parametrize("grid", [(outputs.TOWN, scenes.CRS), (outputs.ACROSS, "EPSG:4326")])
def test_pictures_lie_under_their_footprints(serve, history, layer, grid):
    """The third roof reaches from pixel 180 to 230, and across the antimeridian in one scene."""
    client = serve(history)
    for column, is_roof in (177, False), (183, True), (227, True), (233, False):
        where = place(column, 200, *grid)
        red, green, _, alpha = client.pixel(layer, where)
        assert (red > 150, green, alpha) == (is_roof, red, 255)
        reply, pixel = client.tile("footprints", 19, where)
        rings = [ring for each in reply.json()[0]["outlines"] for ring in each["rings"]]
        outlines = [shapely.Polygon(np.reshape(ring, (-1, 2))) for ring in rings]
        assert any(each.contains(shapely.Point(pixel)) for each in outlines) == is_roof
    assert client.pixel(layer, place(-5, 200, *grid))[3] == 0
    assert not client.notices


@pytest.fixture
def fine_detail(tmp_path, monkeypatch):
    """A scene with a line of one pixel, which its coarse preview cannot show."""
    monkeypatch.setattr("worker.results.preview._LONGEST_SIDE_PX", 40)
    image = scenes.picture()
    image[250:290, 105] += 1000
    detect(tmp_path / "first", "town", image=image)
    return tmp_path / "first"


def shows_the_line(client):
    on, beside = (client.pixel("imagery", place(at, 270), zoom=21)[0] for at in (105.5, 102.5))
    return on > beside + 100


def test_imagery_is_at_full_resolution_even_after_a_move(serve, fine_detail):
    assert shows_the_line(serve(fine_detail / "out"))
    assert shows_the_line(serve(fine_detail.rename(fine_detail.with_name("moved")) / "out"))


@pytest.mark.parametrize("fault", ["gone", "another place", "not allowed"])
def test_without_its_source_a_scene_shows_its_preview(serve, fine_detail, monkeypatch, fault):
    if fault == "gone":
        shutil.rmtree(fine_detail / "scenes")
    elif fault == "another place":
        scenes.write(next(fine_detail.glob("scenes/*/pan.tif")))
    else:
        monkeypatch.setenv("ROOFTRACE_ALLOWED_PREFIXES", "s3://imagery/")
    client = serve(next(fine_detail.glob("out/town-*")))
    assert not shows_the_line(client)
    assert client.pixel("imagery", place(205, 200))[0] > 150
    assert "The preview is shown" in client.notices["0"]


def test_a_stored_sample_shows_its_preview_while_its_sources_store_is_down(serve, monkeypatch):
    monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "yes")
    client = serve(SAMPLES / "1.1.0")
    assert client.pixel("imagery", place(205, 200, scenes.TRANSFORM))[0] > 150
    assert "s3://imagery/scene/item.json" in client.notices["0"]


def test_an_output_and_its_imagery_in_a_bucket(serve, fine_detail, real_s3):
    href = real_s3.put("viewed/pan.tif", next(fine_detail.glob("scenes/*/pan.tif")).read_bytes())
    settings = scenes.settings(output_url=f"s3://{real_s3.bucket}/viewed/out", method="igv")
    (source,) = pipeline.sources_in(scenes.as_bytes(scenes.item(href)), settings)
    pipeline.process(source, settings)
    client = serve(settings.output_url)
    assert shows_the_line(client)
    assert client.tile("footprints", 19, place(205, 200))[0].json()[0]["outlines"]


def test_a_raster_that_was_given_its_crs(serve, fine_detail, tmp_path):
    with rasterio.open(next(fine_detail.glob("scenes/*/pan.tif"))) as file:
        bare = scenes.write(tmp_path / "bare.tif", file.read(), crs=None, transform=outputs.TOWN)
    rooftrace.detect(bare, crs=32611, out=tmp_path / "out", method="hough", sun_azimuth=164)
    assert shows_the_line(serve(tmp_path / "out"))


def test_imagery_stays_open_after_the_thread_that_opened_it_has_ended(history):
    def open_handles():
        gc.collect()
        return {each for each in gc.get_objects() if type(each) is _Handle and not each.closed}

    settings, before = load_settings(), open_handles()
    (result,) = take_inventory(str(next(history.glob("across-*"))), settings).current
    access = Access.for_user(str(history), settings)
    with ThreadPoolExecutor(1) as pool:
        imagery = pool.submit(ImageryTiles, result, settings, access).result()
    assert len(open_handles() - before) == 1
    del imagery
    assert not open_handles() - before


def test_unusable_ground_is_shaded(serve, tmp_path):
    item = detect(tmp_path, "town", image=outputs.clouded())
    assert item["properties"]["rooftrace:unusable_km2"] > 0
    client = serve(tmp_path / "out")
    assert client.pixel("unusable", place(*outputs.IN_THE_CLOUD))[3] > 0
    assert client.pixel("unusable", place(60, 65))[3] == 0


def test_small_buildings_are_dots_and_the_most_confident_stands_for_its_cell(
    serve, history, monkeypatch
):
    monkeypatch.setattr("worker.viewer.layers._SMALLEST_SCENE_PX", 0)
    client = serve(next(history.glob("*caf*")))
    for zoom, confidences in (13, [0.3, 0.45, 0.5, 0.6]), (4, [0.6]):
        (found,) = client.tile("footprints", zoom, place(800, 200))[0].json()
        dots = np.frombuffer(base64.b64decode(found["dots"]), "<f4").reshape(-1, 5)
        assert (sorted(dots[:, 3]), found["outlines"]) == (pytest.approx(confidences), [])


def test_one_damaged_scene_does_not_hide_the_others(serve, copy):
    next(copy.glob("across-*/footprints.parquet")).write_text("damaged")
    client = serve(copy)
    counts = client.get("histograms").json()
    assert (sum(counts["confidence"]), counts["confidence"][45]) == (12, 2)
    assert sum(counts["height_m"]) == sum(counts["height_m"][6:9]) == 1
    (notice,) = client.notices.values()
    assert "footprints.parquet is damaged" in notice


def test_the_server_answers_only_for_the_map(serve, history):
    client = serve(history)
    assert client.server.server_address[0] == "127.0.0.1"
    assert "default-src 'self'" in client.get("").headers["Content-Security-Policy"]
    assert client.get("scenes", Host="maps.example.com").status == 403
    for path in ("server.py", "..%2Fserver.py", "imagery", "imagery/2/4/0", "_in_tile/0/0/0"):
        assert client.get(path).status == 404
    assert sum(client.get("histograms?scene=99").json()["confidence"]) == 0


def test_the_cache_keeps_to_its_budget_and_remembers_a_fault():
    loads = []

    def load(name):
        loads.append(name)
        if name == "gone":
            raise MissingAssetError("missing", name)
        return np.zeros(2**20, np.uint8)

    cache = cache_of(load, megabytes=2)
    for name in "abacab":
        cache(name)
    for _ in range(2):
        with pytest.raises(MissingAssetError):
            cache("gone")
    assert loads == ["a", "b", "c", "b", "gone"]
