"""A message that points to a delivery, and the Item that then travels in its place."""

from pathlib import Path

import pytest

from tests.deliveries import orders
from tests.deliveries.orders import AIRBUS, DEGREES, MAXAR, airbus, maxar, zipped
from tests.pipeline import scenes
from tests.pipeline.buckets import Prefix
from tests.pipeline.scenes import CRS, RESAMPLED_M, as_bytes, assert_finds, item
from worker import pipeline
from worker.common.errors import InvalidInputError, OutageError
from worker.inputs.deliveries import reopen, scenes_at
from worker.storage import Reader, hrefs

IN_DEGREES = scenes.projected(scenes.true_roofs(DEGREES), "EPSG:4326", CRS)


@pytest.fixture
def settings(tmp_path, use_method):
    use_method(scenes.BRIGHT)
    usual = {"output_url": str(tmp_path / "out"), "method": "igv", "terrain_height_m": 700}
    return lambda *prefixes: scenes.settings(allowed_prefixes=prefixes, **usual)


def resent(href, settings):
    """The result of the Item that a pointer gives, when that is sent on as a message."""
    (source,) = pipeline.sources_in(as_bytes({"url": href}), settings)
    (again,) = pipeline.sources_in(source.to_json(), settings)
    assert (again.id, again.assets, again.bare) == (source.id, source.assets, True)
    return pipeline.process(again, settings)


def test_from_a_bucket_as_a_prefix_a_zip_or_a_file(settings, request, monkeypatch, tmp_path):
    order = maxar(tmp_path / "order", level="sensor", split=2)
    bucket = Prefix("s3", request, monkeypatch)
    for file in (*order.iterdir(), zipped(order)):
        bucket.put(str(file.relative_to(tmp_path)), file.read_bytes())
    root = bucket.url
    for name in ("order", "order/", "order.zip", f"order/{MAXAR}.RPB"):
        result = resent(f"{root}/{name}", settings(root))
        assert_finds(result, IN_DEGREES, within_m=RESAMPLED_M)
        with pytest.raises(InvalidInputError, match="ALLOWED_PREFIXES"):
            resent(f"{root}/{name}", settings(f"{root}/other"))


@pytest.mark.parametrize("vendor", [maxar, airbus])
def test_from_a_web_server_which_cannot_list(settings, web, tmp_path, vendor):
    order = vendor(tmp_path / "order", split=2)
    urls = [
        web.put(f"/{each.name}", each.read_bytes()) for each in (*order.iterdir(), zipped(order))
    ]
    for url in (next(url for url in urls if "R2C2" in url), urls[-1]):
        assert_finds(resent(url, settings(web.url)))


def test_a_web_server_that_answers_for_any_name_makes_no_delivery(settings, web, pan):
    for name in ("/pan.IMD", "/pan.XML"):
        web.put(name, b"<html>Not found</html>")
    assert_finds(resent(web.put("/pan.tif", pan.read_bytes()), settings(web.url)))


def test_a_workers_guard_holds_for_local_deliveries_and_their_items(settings, tmp_path):
    order = airbus(tmp_path / "order")
    for named in (order, order / f"DIM_{AIRBUS}.XML", zipped(order)):
        (source,) = pipeline.sources_in(named.as_uri().encode(), settings(tmp_path.as_uri()))
        with pytest.raises(InvalidInputError, match="ALLOWED_PREFIXES"):
            pipeline.process(source, settings("s3://"))
        with pytest.raises(InvalidInputError, match="ALLOWED_PREFIXES"):
            list(pipeline.sources_in(named.as_uri().encode(), settings("s3://")))


def test_a_store_that_is_down_is_no_fault_of_the_delivery(settings, monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "loopback-only")
    for name in ("order/", "order.zip", "order/a.TIF"):
        with pytest.raises(OutageError):
            list(pipeline.sources_in(f"s3://imagery/{name}".encode(), settings("s3://imagery")))


def test_an_item_under_any_name_is_still_an_item(settings, tmp_path):
    for name in ("item.txt", "item"):
        (path := maxar(tmp_path / "order") / name).write_bytes(as_bytes(item()))
        (source,) = pipeline.sources_in(path.as_uri().encode(), settings("file://"))
        assert source.id == "scene"


def test_a_plain_raster_travels_with_no_time(settings, pan):
    assert "datetime_unknown" in resent(str(pan), settings("file://")).warnings


def test_a_result_names_enough_to_reopen_its_scene(settings, tmp_path):
    maxar(tmp_path / "in", split=2)
    orders.write_tiles(tmp_path / "in", lambda r, c: f"town_R{r}C{c}.tif", split=2)
    reader = Reader(settings("file://"))
    named = (tmp_path / "in", zipped(tmp_path / "in"), tmp_path / "in/town_R1C1.tif")
    sources = [source for each in named for source in scenes_at(str(each), reader)]
    assert len(sources) == 5
    for source in sources:
        assert reopen(next(iter(source.assets.values()))["href"], source.id, reader) == source


def test_an_item_of_version_1_still_opens(settings, tmp_path):
    """Such Items lie in topics and in dead letters. The sample is never edited."""
    maxar(tmp_path, level="sensor", split=2, files=())
    message, allowing = (Path(__file__).parent / "item-v1.json").read_bytes(), settings("file://")
    (source,) = pipeline.sources_in(message, allowing, base=str(tmp_path / "item.json"))
    assert_finds(pipeline.process(source, allowing), IN_DEGREES, within_m=RESAMPLED_M)
    with pytest.raises(InvalidInputError, match="later version"):
        list(pipeline.sources_in(message.replace(b'"version":1', b'"version":2'), allowing))
    (source,) = pipeline.sources_in(message.replace(b"lat_off", b"x"), allowing)
    with pytest.raises(InvalidInputError, match="RPCs"):
        pipeline.process(source, allowing)


def test_a_real_worker_takes_pointers_and_bucket_events(stack, tmp_path):
    order = maxar(tmp_path / "maxar", split=2)
    folder = [stack.put(f"in/maxar/{each.name}", each.read_bytes()) for each in order.iterdir()]
    archive = zipped(airbus(tmp_path / "airbus")).read_bytes()
    bucket, key = hrefs.bucket_and_key(stack.put("in/airbus.zip", archive))
    created = {"bucket": {"name": bucket}, "object": {"key": key}}
    prefix = hrefs.beside(folder[0], "")
    stack.start_worker(method="igv", allowed_prefixes=prefix.removesuffix("maxar/"))
    event = {"Records": [{"eventName": "ObjectCreated:Put", "s3": created}]}
    stack.send({"url": prefix}, event, {"url": stack.put("elsewhere.zip", archive)})
    stack.wait_until_drained()
    stated = [result["properties"] for result in stack.results()]
    assert sorted(each["rooftrace:source_id"] for each in stated) == [MAXAR, AIRBUS]
    assert {each["view:sun_azimuth"] for each in stated} == {164.2}
    (letter,) = stack.dead_letters()
    assert letter.headers["rooftrace-reason"] == "href_not_allowed"
