"""The default method through the public API, on rendered scenes."""

import numpy as np
import pytest

import detector
from benchmarks.known_heights import rendered_height_errors
from detector import METHODS, Sun, detect
from detector.arrays import ArrayPixels
from detector.fused import SHIPPED_MODEL, with_model
from detector.fused.roofs import separate_roofs
from detector.scan import scan
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.scores import tally
from detector.town import render

SUN = Sun(azimuth=140, elevation=42)


def f1(found, others):
    return tally(found, [each.polygon for each in others], unit_m=0.5).f1


def test_the_public_names():
    assert set(detector.__all__) == {"METHODS", "Footprint", "Sun", "View", "detect"}
    assert list(METHODS) == ["fused", "igv", "dmp", "hough"]


@pytest.mark.parametrize("pixel_m", [0.3, 0.5, 1.0])
def test_a_town_is_found_in_the_callers_own_pixels(pixel_m):
    town = render(1, size_px=int(256 / pixel_m), pixel_m=pixel_m, sun=SUN, street_azimuth=25)
    assert f1(detect(town.image, pixel_m=pixel_m, sun=SUN), town.buildings) > 0.9


def test_with_no_sun_it_warns_and_gives_no_heights():
    town = render(2)
    with pytest.warns(UserWarning, match="no sun"):
        found = detect(town.image, pixel_m=0.5)
    assert f1(found, town.buildings) > 0.85
    assert {each.height_m for each in found} == {None}


def test_heights_under_any_sun_and_view():
    errors = rendered_height_errors(towns=16)
    assert np.isfinite(errors).mean() >= 0.7
    assert np.nanmedian(errors) < 1


@pytest.mark.slow
def test_the_tile_size_does_not_change_a_town_with_a_warehouse():
    town = render(5, size_px=1100, sun=SUN, street_azimuth=20, warehouse_m=300)
    search = Search(picture=Picture(ArrayPixels.of(town.image)), method=METHODS["fused"], sun=SUN)
    small, large = (scan(search, tile_px=px) for px in (320, 2048))
    assert f1(small, large) >= 0.98
    hall = town.buildings[0].polygon
    [whole] = [each.polygon for each in small if each.polygon.intersects(hall)]
    assert (whole & hall).area / (whole | hall).area > 0.95


def test_min_confidence_only_filters():
    noisy = render(6).image + np.random.default_rng(0).normal(0, 250, (512, 512))
    every = detect(noisy, pixel_m=0.5, sun=SUN, min_confidence=0)
    middle = float(np.median([each.confidence for each in every]))
    sure = detect(noisy, pixel_m=0.5, sun=SUN, min_confidence=middle)
    assert sure == [each for each in every if each.confidence >= middle] != every


def test_nothing_is_found_in_nodata():
    image = render(7).image.astype(float)
    image[:, 256:] = np.nan
    found = detect(image, pixel_m=0.5, sun=SUN)
    assert found
    assert max(each.polygon.bounds[2] for each in found) < 258


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("image", [np.zeros((1, 1)), np.ones((70, 33)), np.full((40, 40), np.nan)])
def test_a_blank_image_has_no_buildings(method, image):
    assert detect(image, pixel_m=0.5, method=method, sun=SUN) == []


def test_roofs_that_touch_are_parted_between_their_cores():
    logits = np.full((2, 20, 40), -9, np.float32)
    logits[0, 4:16, 4:36] = logits[1, 5:15, 5:18] = logits[1, 5:15, 22:35] = 9
    labels = separate_roofs(logits, np.ones((20, 40), bool))
    assert labels[10].tolist() == [0] * 4 + [1] * 16 + [2] * 16 + [0] * 4


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros((9, 9, 3)), {}, "rows and columns"),
        (np.zeros((9, 9)), {"method": "magic"}, "unknown method"),
        (np.zeros((9, 9)), {"pixel_m": 0}, "pixel_m"),
        (np.zeros((9, 9)), {"valid": np.ones((3, 3), bool)}, "valid has shape"),
        (np.zeros((9, 9)), {"method": "hough", "sun": None}, "needs the sun"),
    ],
)
def test_bad_arguments_are_named(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        detect(image, **{"pixel_m": 0.5, "sun": SUN} | options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"not a model", "cannot be read"),
        (SHIPPED_MODEL.read_bytes().replace(b"rooftrace:format", b"elsewhere:format"), "format 1"),
    ],
    ids=["junk", "another model"],
)
def test_a_wrong_model_file_is_refused(content, cause, tmp_path):
    (tmp_path / "model.onnx").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        with_model(tmp_path / "model.onnx")
