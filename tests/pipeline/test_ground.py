"""What values mean, and which ground counts as searched."""

import cv2
import numpy as np
import pytest
import rasterio
import shapely
import tifffile
from affine import Affine
from PIL import Image

from tests.pipeline import scenes
from tests.pipeline.scenes import TRANSFORM, assert_finds, picture, write
from worker.results.preview import UNUSABLE

KM2_A_PIXEL = 0.25e-6


def eight_bit(size=scenes.SIZE, roofs=scenes.ROOFS):
    return (picture(size, roofs) // 7).astype(np.uint8)


def billows(side, level, spread):
    coarse = np.random.default_rng(0).normal(level, spread, (side // 100, side // 100))
    return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)


def tinted(result):
    return np.array(Image.open(result.item["assets"]["preview"]["href"])) >= UNUSABLE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dtype", "value"),
    [
        *[("uint8", 0), ("uint8", 255), ("uint16", 2047), ("uint16", 4095), ("uint16", 65535)],
        *[("int16", -32767), ("int16", 32767), ("int16", -1), ("float32", 9999), ("float32", 1e20)],
    ],
)
@pytest.mark.parametrize("shape", ["strip", "wedge", "inside"])
def test_untagged_fill_is_unusable_and_no_building(run, tmp_path, dtype, value, shape):
    image = (eight_bit(800) if dtype == "uint8" else picture(800)).astype(dtype)
    rows, columns = np.indices(image.shape)
    fill = {
        "strip": columns >= 770,
        "wedge": rows > 800 - columns / 3,
        "inside": (abs(rows - 590) < 150) & (abs(columns - 560) < 150),
    }[shape]
    image[fill] = value
    write(tmp_path / "pan.tif", image)
    result = run()
    assert_finds(result)
    assert result.unusable_km2 == pytest.approx(fill.sum() * KM2_A_PIXEL, abs=2e-4)
    assert result.area_km2 == pytest.approx((~fill).sum() * KM2_A_PIXEL, abs=3e-4)
    assert (tinted(result) == fill).mean() > 0.999


def test_fill_leaves_no_trace_when_it_is_resampled(samples, tmp_path):
    image = picture()
    image[:, 380:] = 65535
    write(tmp_path / "pan.tif", image, transform=TRANSFORM @ Affine.rotation(20))
    values, valid, fill = samples()
    assert values[valid].max() < 1700
    assert fill.sum() == pytest.approx(20 * 400, rel=0.05)


def test_a_collar_and_glare_in_one_window(samples, tmp_path):
    image = picture(500, [])
    image[:, :30], image[:, 470:], image[470:, 30:470] = 0, 65535, 2047
    write(tmp_path / "pan.tif", image)
    assert samples().valid.sum() == 440 * 470


@pytest.mark.parametrize("nodata", [255, None])
@pytest.mark.parametrize("blur", [0, 1])
def test_saturated_roofs_keep_their_pixels_and_a_collar_does_not(samples, tmp_path, nodata, blur):
    roofs = [
        (40, 50, 80, 80),
        (0, 200, 30, 230),
        (150, 150, 150 + 40 + 120 * blur, 200 + 60 * blur),
    ]
    image = picture(roofs=roofs) / 4.5
    image = (cv2.GaussianBlur(image, (0, 0), blur) if blur else image).clip(0, 255).astype(np.uint8)
    image[:, 360:] = 255
    write(tmp_path / "pan.tif", image, nodata=nodata)
    valid = samples().valid
    assert valid[:, :360].all()
    assert not valid[:, 360:].any()


def test_a_hole_of_white_nodata_stays_a_hole(samples, tmp_path):
    image = eight_bit(roofs=[])
    image[100:200, 100:200] = 255
    write(tmp_path / "pan.tif", image, nodata=255)
    assert np.array_equal(samples().valid, image != 255)


def test_a_palette_is_read_as_brightness(samples, tmp_path):
    order = np.random.default_rng(0).permutation(256).astype(np.uint8)
    path = write(tmp_path / "pan.tif", order[eight_bit()], photometric="PALETTE")
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {int(order[grey]): (grey, grey, grey, 255) for grey in range(256)})
    assert np.array_equal(samples().values, eight_bit())


@pytest.mark.parametrize(("image", "white"), [(eight_bit(), 255), (picture(), 65535)])
def test_white_is_zero_is_read_as_brightness(samples, tmp_path, image, white):
    path = write(tmp_path / "pan.tif", white - image, photometric="MINISWHITE")
    with tifffile.TiffFile(path) as file:
        assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
    assert np.array_equal(samples().values, image)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "dtype"), [(1, "uint16"), (1 / 8, "uint8"), (1 / 2047, "float32")]
)
@pytest.mark.parametrize("land_px", [0, 400, 800])
def test_cloud_is_unusable(run, tmp_path, scale, dtype, land_px):
    image = billows(1000, 1700, 90) + np.random.default_rng(1).normal(0, 4, (1000, 1000))
    image[:land_px] = picture(1000)[:land_px]
    write(tmp_path / "pan.tif", (image * scale).astype(dtype))
    result, cloud_km2 = run(), (1000 - land_px) * 1000 * KM2_A_PIXEL
    assert result.unusable_km2 == pytest.approx(cloud_km2, abs=0.006)
    assert result.area_km2 + result.unusable_km2 == pytest.approx(0.25, abs=1e-3)
    assert ("mostly_unusable" in result.warnings) == (land_px < 500)
    assert tinted(result)[land_px + 32 :].mean() > 0.99
    assert not tinted(result)[:land_px].any()
    assert result.building_count == (4 if land_px else 0)


@pytest.mark.parametrize(
    ("level", "noise", "dtype"),
    [(40, 0, "uint8"), (40, 2, "uint8"), (260, 2, "uint16"), (9000, 40, "uint16")],
)
def test_open_water_is_searched_ground(run, tmp_path, level, noise, dtype):
    image = np.random.default_rng(0).normal(level, noise, (600, 600))
    write(tmp_path / "pan.tif", image.astype(dtype))
    result = run()
    assert (result.unusable_km2, result.warnings, result.building_count) == (0, [], 0)
    assert result.area_km2 == pytest.approx(0.09, abs=2e-4)


def test_a_wide_white_roof_is_no_cloud(run, tmp_path):
    write(tmp_path / "pan.tif", picture(800, [(200, 200, 600, 400)]))
    result = run()
    assert (result.building_count, result.unusable_km2) == (1, 0)


def test_an_area_of_interest_gives_the_items_geometry_and_area(run, tmp_path):
    write(tmp_path / "pan.tif", picture(1200))
    areas = scenes.true_roofs(roofs=[(20, 20, 120, 120), (1100, 1100, 1400, 1400)])
    wanted = shapely.MultiPolygon(scenes.projected(areas, scenes.CRS, "EPSG:4326"))
    result = run(area_of_interest=shapely.to_geojson(wanted), tile_px=256)
    assert_finds(result, scenes.true_roofs()[:1])
    [outline] = scenes.projected(
        [shapely.geometry.shape(result.item["geometry"])], "EPSG:4326", scenes.CRS
    )
    assert outline.area == pytest.approx(2 * 50**2, rel=0.01)
    assert result.area_km2 == pytest.approx(outline.area / 1e6, abs=2e-4)
