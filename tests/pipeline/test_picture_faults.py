"""Pictures in which buildings are lost say so, and sound ones do not."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pytest
import rasterio
from affine import Affine

from detector.arrays import ArrayPixels
from detector.scan.picture import Picture
from detector.scan.quality import judge_quality
from detector.town import render
from tests.absent import absent
from tests.pipeline import scenes
from tests.pipeline.scenes import TRANSFORM, picture, write

IMAGERY = Path(__file__).resolve().parents[3] / "shared/imagery"
SIDE = 512


@cache
def town():
    """In 8 bits, with room for noise and stripes."""
    image = render(3, size_px=SIDE).image.astype(np.float32)
    return np.interp(image, np.percentile(image, (0.5, 99.5)), (30, 220))


def noise(spread, shape=(SIDE, SIDE)):
    return np.random.default_rng(0).normal(0, spread, shape)


def smeared(image, length, degrees):
    line = np.zeros((length, length))
    line[length // 2] = 1
    turn = cv2.getRotationMatrix2D((length // 2,) * 2, degrees, 1)
    line = cv2.warpAffine(line, turn, line.shape)
    return cv2.filter2D(image, -1, line / line.sum())


def stored(image, dtype="uint8"):
    scale = {"uint8": 1, "uint16": 8, "float32": 1 / 255}[dtype]
    return (image.clip(1, 249).round() * scale).astype(dtype)


FAULTS = {
    "striped columns": lambda: town() + noise(25, SIDE),
    "striped rows": lambda: town() + noise(25, (SIDE, 1)),
    "dead detectors": lambda: np.where(np.arange(SIDE) % 8, town(), 5),
    "blur": lambda: cv2.GaussianBlur(town(), (0, 0), 4) + noise(1),
    "smear": lambda: smeared(town(), 25, 35) + noise(1),
    "noise": lambda: town() + noise(60),
    "nothing but noise": lambda: 100 + noise(25),
}
SOUND = {
    "town": town,
    "haze": lambda: 185 + town() / 4 + noise(1),
    "dark sea": lambda: 15 + noise(2),
    "swell": lambda: 60 + 3 * np.sin(np.arange(SIDE) / 5) + noise(2),
    "dunes": lambda: 130 + 400 * cv2.GaussianBlur(noise(1), (0, 0), 12) + noise(2),
}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("name", [*FAULTS, *SOUND])
def test_only_a_faulty_picture_is_poor(process, tiles, tmp_path, name, dtype):
    write(tmp_path / "pan.tif", stored((FAULTS | SOUND)[name](), dtype))
    assert ("poor_image" in process().warnings) == (name in FAULTS)


def test_stripes_are_seen_when_the_file_lies_aslant_on_the_grid(process, tiles, tmp_path):
    image = stored(np.tile(town(), (2, 2)) + noise(25, 2 * SIDE))
    write(tmp_path / "pan.tif", image, transform=TRANSFORM @ Affine.rotation(13))
    assert "poor_image" in process().warnings


def test_a_blurred_town_is_not_outvoted_by_the_sea_in_other_parts(process, tiles, tmp_path):
    image = 40 + noise(1, (SIDE, 9 * SIDE))
    image[:, -SIDE:] = FAULTS["blur"]()
    write(tmp_path / "pan.tif", stored(image))
    assert "poor_image" in process(tile_px=SIDE).warnings


def test_no_real_scene_is_poor():
    if not IMAGERY.is_dir():
        absent("needs ../shared/imagery")
    paths = sorted(IMAGERY.glob("*eval/*/pan.tif"))
    assert paths
    for path in paths:
        with rasterio.open(path) as file:
            whole = Picture(ArrayPixels.of(file.read(1), file.read_masks(1) > 0))
        assert not judge_quality(whole, whole.scene).is_poor, path.parent.name


@pytest.mark.parametrize(("contrast", "is_seen"), [(1 / 4, True), (1 / 25, False)])
def test_haze_is_searched_ground_if_its_roofs_are_found(process, tmp_path, contrast, is_seen):
    write(tmp_path / "pan.tif", stored(town()))
    clear = process(method="fused")
    write(tmp_path / "pan.tif", stored(185 + contrast * town() + noise(1)))
    hazy = process(method="fused")
    assert (hazy.building_count > 0.8 * clear.building_count) == is_seen
    assert hazy.area_km2 / clear.area_km2 == pytest.approx(float(is_seen), abs=0.05)


@pytest.mark.parametrize(
    ("pixel_m", "is_coarse"), [(1, False), (1.5, True), (1.63, True), (2, True)]
)
def test_pixels_of_up_to_two_metres_are_searched(run, tmp_path, pixel_m, is_coarse):
    transform = TRANSFORM @ Affine.scale(pixel_m / 0.5)
    roofs = [(20, 20, 40, 35), (60, 50, 75, 80)]
    write(tmp_path / "pan.tif", picture(100, roofs), transform=transform)
    result = run()
    scenes.assert_finds(result, scenes.true_roofs(transform, roofs), within_m=pixel_m)
    assert result.warnings == ["coarse_pixels"] * is_coarse
