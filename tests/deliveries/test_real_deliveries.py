"""The expected values were read from the vendors' files."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import RPCTransformer

from tests.deliveries import orders, real
from tests.pipeline import scenes
from worker.inputs.deliveries import scenes_at
from worker.raster.rpc import view_from
from worker.storage import Reader

STATED = {
    "maxar-basic": ("2018-10-02T05:36:04.555146Z", 263.8, 63.3, "worldview-1", 265.8, 21.0),
    "maxar-ortho": ("2016-08-31T10:46:08.484783Z", 176.0, 39.9, "geoeye-1", 270.1, 30.0),
    "maxar-ortho-ready": ("2015-09-30T10:56:56.973685Z", 162.1, 40.3, "worldview-2", 172.7, 37.4),
    "pleiades-sensor": ("2021-08-27T15:49:30.300000Z", 115.23, 71.77, "pleiades-1a", 268.3, 28.62),
    "pleiades-ortho": ("2022-01-30T10:08:27.100000Z", 127.23, 59.91, "pleiades-1b", 232.6, 12.95),
    "pleiades-neo": ("2021-11-15T13:58:30.100000Z", 141.48, 59.78, "pleiades-neo-4", 147.6, 22.75),
}
SHARPENED = ("maxar-ortho", "maxar-ortho-ready")
WITH_RPCS = ("maxar-basic", "maxar-ortho-ready", "pleiades-sensor")


@pytest.mark.parametrize("packed", [False, True], ids=["folder", "zip"])
@pytest.mark.parametrize("name", STATED)
def test_each_gives_one_result_with_its_time_sun_and_view(
    shared, detect, rooftrace, tmp_path, no_network, validate, name, packed
):
    named = real.delivery(shared, name, tmp_path / name, real.pixels(shared))
    named = orders.zipped(named) if packed else named
    if name in SHARPENED:
        skipped, (verdict,) = rooftrace("detect", named), rooftrace("inspect", named).lines
        assert (skipped.code, verdict["verdict"]) == (3, "skip")
        assert "ROOFTRACE_GREY_FROM_COLOUR" in skipped.said
        assert "ROOFTRACE_GREY_FROM_COLOUR" in verdict["detail"]
    result = detect(named, grey_from_colour=name in SHARPENED)
    time, azimuth, elevation, platform, to_satellite, incidence = STATED[name]
    stated = result.stated
    assert (stated["datetime"], stated["platform"]) == (time, platform)
    assert stated["rooftrace:sun_source"] == "metadata"
    assert stated["view:sun_azimuth"] == pytest.approx(azimuth, abs=0.01)
    assert stated["view:sun_elevation"] == pytest.approx(elevation, abs=0.01)
    assert (stated["view:azimuth"] + 180) % 360 == pytest.approx(to_satellite, abs=0.1)
    assert stated["view:incidence_angle"] == pytest.approx(incidence, abs=0.01)
    doubts = {"constant_terrain_height": name in WITH_RPCS, "grey_from_colour": name in SHARPENED}
    assert set(result.warnings) == set(filter(doubts.get, doubts))
    validate(result.item, "item.json")


def test_the_six_tiles_of_pleiades_neo_are_one_mosaic(shared, detect, tmp_path):
    roofs = [(150, 90, 210, 150), (40, 210, 100, 270), (260, 280, 320, 330)]
    real.delivery(shared, "pleiades-neo", tmp_path / "neo", scenes.picture(360, roofs))
    crs, transform = real.grid("pleiades-neo")
    scenes.assert_finds(detect("neo"), scenes.true_roofs(transform, roofs), crs=crs, within_m=0.6)


@pytest.fixture
def opened(shared, planned, tmp_path):
    def plan(name, **values):
        folder = real.delivery(shared, name, tmp_path / name, scenes.picture())
        (source,) = scenes_at(str(folder), Reader(scenes.settings(allowed_prefixes="file://")))
        return planned(source.document, grey_from_colour=True, **values)

    return plan


@pytest.mark.parametrize("name", WITH_RPCS)
def test_the_rpcs_give_the_view_that_the_vendor_states(opened, name):
    with opened(name) as plan:
        rpcs = plan.scene.layers[0].rpcs
    view = view_from(rpcs, rpcs.long_off, rpcs.lat_off)
    assert (view.azimuth, view.incidence) == pytest.approx(STATED[name][4:], abs=0.6)


@pytest.mark.parametrize("name", ["maxar-basic", "pleiades-sensor"])
def test_the_rpcs_are_read_as_gdal_reads_them(opened, name):
    with opened(name) as plan:
        layer = plan.scene.layers[0]
    beside = scenes.write(Path(layer.file.href).with_suffix(".TIF"), **orders.UNPLACED)
    with rasterio.open(beside) as file:
        ours, theirs = layer.rpcs.to_dict(), file.rpcs.to_dict()
    for field in theirs.keys() - {"err_bias", "err_rand"}:
        assert ours[field] == pytest.approx(theirs[field], rel=1e-12)


def test_the_real_ortho_ready_product_is_rectified_on_a_dem(shared, detect, tmp_path):
    """50 m above its base, and seen 37 degrees from the vertical, the ground lies 38 m off."""
    folder = real.delivery(shared, "maxar-ortho-ready", tmp_path / "order", scenes.picture())
    (tile,) = folder.glob("*.TIF")
    with rasterio.open(tile.rename(folder / "scene.TIF")) as file:
        rpcs = RPCTransformer(file.rpcs, RPC_PIXEL_ERROR_THRESHOLD="0.001")

    def on_ground(columns, rows):
        return rpcs.xy(rows, columns, np.full(len(rows), 127.1), offset="ul")

    boxes = [shapely.box(*roof) for roof in scenes.ROOFS]
    crs, degrees = "EPSG:32630", shapely.transform(boxes, on_ground, interleaved=False)
    truth = scenes.projected(degrees, "EPSG:4326", crs)
    cells = rasterio.Affine(0.01, 0, -0.5, 0, -0.01, 45.8)
    dem = scenes.write("dem.tif", np.full((30, 30), 127.1, "f4"), crs="EPSG:4979", transform=cells)
    rectified = detect("order", dem=dem, grey_from_colour=True)
    scenes.assert_finds(rectified, truth, crs=crs, within_m=1)
    assert rectified.warnings == ["grey_from_colour"]
    flat = scenes.projected(scenes.shapes(detect("order", grey_from_colour=True)), "EPSG:4326", crs)
    off = shapely.union_all(flat).centroid.distance(shapely.union_all(truth).centroid)
    assert off == pytest.approx(38, abs=1.5)
