"""Items as tools write them."""

import shutil

import numpy as np
import pytest

from detector import METHODS
from tests.deliveries.orders import write_tiles
from tests.pipeline import scenes
from tests.pipeline.scenes import TRANSFORM, as_bytes, assert_finds, item, write
from worker.common.errors import MissingAssetError, SkipError

PAN_BAND = {"eo:bands": [{"common_name": "pan"}]}
NUMBERED = ["pan_1", "pan_2", "pan_3", "pan_4"]


@pytest.fixture
def quarters(tmp_path):
    tiles = write_tiles(tmp_path, lambda row, column: f"{row}{column}.tif", split=2)

    def assets(keys, fields=None):
        pairs = zip(keys, tiles, strict=True)
        return {key: {"href": tile[0], **(fields or {})} for key, tile in pairs}

    return assets


@pytest.mark.parametrize(
    ("keys", "fields"),
    [
        (NUMBERED, PAN_BAND),
        (NUMBERED, None),
        (["pan", "pan2", "pan3", "pan4"], None),
        (["pan-nw", "pan-ne", "pan-sw", "pan-se"], None),
        (["a", "b", "left", "B8"], PAN_BAND),
        (["a_R1C1", "a_R1C2", "b_R1C1", "b_R1C2"], {"title": "Panchromatic"}),
    ],
)
def test_pan_assets_on_different_ground_are_one_mosaic(run, rooftrace, quarters, keys, fields):
    document = item(assets=quarters(keys, fields))
    result = run(document)
    assert_finds(result)
    assert result.warnings == []
    said = rooftrace("inspect", "-", stdin=as_bytes(document), base_url="s3://imagery/").lines
    assert sorted(said[0]["assets"]) == sorted(keys)


def test_the_settings_take_a_numbered_series_too(run, quarters):
    assert_finds(run(item(assets=quarters(["x1", "x2", "x3", "x4"])), asset_key="x"))
    assert run(item(assets=quarters(NUMBERED)), asset_key="pan_4").building_count == 2
    visual = quarters([f"visual_{at}" for at in range(4)], {"roles": ["visual"]})
    assert_finds(run(item(assets=visual), grey_from_colour=True))


def test_a_copy_of_the_same_ground_is_left_alone(planned, pan, tmp_path):
    shutil.copy(pan, tmp_path / "copy.tif")
    assets = {"pan": {"href": "pan.tif"}, "pan_8bit": {"href": "copy.tif"}}
    with planned(item(assets=assets)) as plan:
        assert (len(plan.scene.layers), plan.scene.warnings) == (1, set())


def test_an_asset_that_cannot_be_read_is_never_passed_over_in_silence(run, quarters, tmp_path):
    (tmp_path / "22.tif").unlink()
    with pytest.raises(MissingAssetError):
        run(item(assets=quarters(NUMBERED)))
    assets = quarters("abcd", PAN_BAND | {"gsd": 0.5})
    assert run(item(assets=assets)).warnings == ["assets_left_out"]
    for at, asset in enumerate(assets.values()):
        asset["proj:bbox"] = [at, 0, at + 1, 1]
    with pytest.raises(MissingAssetError):
        run(item(assets=assets))
    assets["d"] |= {
        "proj:bbox": None,
        "proj:shape": [2, 2],
        "proj:transform": [1, 0, 0, 0, -0.5, 1],
    }
    assert run(item(assets=assets)).warnings == []


def rio_stac(*colours, pixel_m=0.5, properties=None, **fields):
    bands = {
        "eo:bands": [{"name": f"b{at}", "description": name} for at, name in enumerate(colours, 1)],
        "raster:bands": [{"data_type": "uint16", "scale": 1.0, "offset": 0.0} for _ in colours],
    }
    asset = {"href": "pan.tif", "type": "image/tiff; application=geotiff", "roles": []}
    grid = {"proj:epsg": 32611, "proj:transform": list(TRANSFORM @ TRANSFORM.scale(pixel_m * 2))}
    key, properties = fields.pop("key", "asset"), grid | (properties or {})
    return item(assets={key: asset | (bands if colours else {}) | fields}, properties=properties)


@pytest.mark.parametrize(
    "document",
    [
        rio_stac("gray"),
        rio_stac("gray", "alpha", key="image"),
        rio_stac(),
        rio_stac(key="data", bands=[{"name": "b1"}]),
    ],
)
def test_an_only_raster_of_one_grey_band_is_processed(run, pan, document):
    assert_finds(run(document))


@pytest.mark.parametrize(
    ("document", "reason"),
    [
        (rio_stac("gray", pixel_m=10), "too_coarse"),
        (rio_stac("gray", properties={"sar:polarizations": ["VV"]}), "no_pan_asset"),
        (rio_stac("gray", key="lidar_dsm"), "no_pan_asset"),
        (rio_stac(bands=[{"eo:common_name": "nir"}]), "no_pan_asset"),
    ],
)
def test_other_single_bands_are_skipped_unopened(run, document, reason):
    with pytest.raises(SkipError) as skip:
        run(document)
    assert skip.value.reason == reason


def test_rio_stacs_box_of_the_whole_world_is_no_place(run, pan):
    no_sun = {"view:sun_azimuth": None, "view:sun_elevation": None}
    result = run(rio_stac("gray", properties=no_sun) | {"bbox": [-180, -90, 180, 90]})
    assert result.item["properties"]["view:sun_azimuth"] == pytest.approx(164.1, abs=0.3)


@pytest.mark.parametrize(
    ("document", "before", "setting", "value"),
    [
        (rio_stac("red", "green", "blue"), {}, "grey_from_colour", True),
        (rio_stac(), {}, "grey_from_colour", True),
        (rio_stac(key="visual"), {}, "grey_from_colour", True),
        (rio_stac(key="scan"), {}, "asset_key", "scan"),
        (item(), {"asset_key": "B8"}, "asset_key", None),
        (item(properties={"eo:cloud_cover": 50}), {"max_cloud_cover": 10}, "max_cloud_cover", 60),
        (item(), {"area_of_interest": "1,1,2,2"}, "area_of_interest", None),
    ],
)
def test_a_skip_names_the_setting_that_takes_the_item(
    run, tmp_path, document, before, setting, value
):
    write(tmp_path / "pan.tif", np.stack([scenes.picture()] * 3))
    with pytest.raises(SkipError, match=f"ROOFTRACE_{setting.upper()}"):
        run(document, **before)
    assert_finds(run(document, **{setting: value}))


def test_a_skip_for_want_of_the_sun_says_how_to_give_it(rooftrace, pan):
    (method, *_) = (name for name, each in METHODS.items() if each.needs_sun)
    (said,) = rooftrace("inspect", pan, method=method).lines
    assert (said["reason"], "--sun-azimuth" in said["detail"]) == ("no_sun", True)
    assert rooftrace("inspect", pan, method="fused").lines[0]["verdict"] == "process"
