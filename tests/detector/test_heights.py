import numpy as np
import pytest
from shapely import box

from detector import Sun, View
from detector.heights import CUT, measure_heights
from detector.sun import lean_per_metre, seen_shadow_azimuth, shadow_per_metre
from detector.types import Tile

SOUTH = Sun(azimuth=180, elevation=45)
ROOF = box(20, 40, 50, 60)


def height(shadow_px, sun=SOUTH, view=None, others=(), valid=None, paint=(), roof=ROOF):
    """A roof with a shadow of so many half-metre pixels to its north."""
    grey = np.full((80, 80), 0.5, np.float32)
    grey[40 - shadow_px : 40, 20:50] = 0.05
    grey[40:60, 20:50] = 0.9
    for window, tone in paint:
        grey[window] = tone
    tile = Tile(grey=grey, valid=grey > 0 if valid is None else valid, pixel_m=0.5)
    return measure_heights(tile, np.array([roof]), sun, view, np.array([roof, *others]))[0]


def test_vectors_follow_the_compass():
    assert shadow_per_metre(Sun(azimuth=90, elevation=30)) == pytest.approx([-(3**0.5), 0])
    assert lean_per_metre(View(azimuth=0, incidence=45)) == pytest.approx([0, 1])
    assert seen_shadow_azimuth(SOUTH, View(azimuth=90, incidence=45)) == pytest.approx(45)


def test_a_roof_that_covers_its_shadow_does_not_turn_the_sun_round():
    assert seen_shadow_azimuth(SOUTH, View(azimuth=180, incidence=50)) == 0


@pytest.mark.parametrize(
    ("sun", "view", "metres"),
    [
        (SOUTH, None, 6),
        (Sun(azimuth=180, elevation=60), None, 6 * 3**0.5),
        (SOUTH, View(azimuth=180, incidence=26.565), 12),  # the roof hides half of its shadow
        (SOUTH, View(azimuth=0, incidence=26.565), 4),  # the shaded wall adds half as much
    ],
)
def test_height_from_six_metres_of_dark(sun, view, metres):
    assert height(12, sun, view) == pytest.approx(metres, abs=0.05)


@pytest.mark.parametrize(
    "case",
    [
        {"shadow_px": 0},
        {"shadow_px": 1},
        {"shadow_px": 3},
        {"shadow_px": 20, "paint": [(np.s_[60:], 0.06)]},
        {"shadow_px": 12, "sun": None},
        {"shadow_px": 12, "sun": Sun(azimuth=180)},
        {"shadow_px": 12, "sun": Sun(azimuth=180, elevation=85)},
        {"shadow_px": 12, "others": [box(10, 10, 60, 28)]},
        {"shadow_px": 12, "valid": np.indices((80, 80))[0] >= 28},
    ],
    ids=[
        "none",
        "short",
        "too low",
        "dark ground",
        "no sun",
        "no elevation",
        "overhead",
        "hidden",
        "ends in nodata",
    ],
)
def test_no_height_is_guessed(case):
    assert np.isnan(height(**case))


@pytest.mark.parametrize(
    "paint",
    [
        [(np.s_[33, 20:50], 0.3)],
        [(np.s_[30:38, 20:27], 0.4), (np.s_[8:20, 43:50], 0.05)],
        [(np.s_[:20], 0.16)],
    ],
    ids=["a fence", "a shrub and a tree's shadow", "a dark lawn"],
)
def test_what_lies_in_a_shadow_does_not_move_its_end(paint):
    assert height(20, paint=paint) == pytest.approx(10, abs=0.2)


def test_a_pitched_roof_stands_higher_than_its_eaves():
    """A gable 10 m wide at the usual 20 to 30 degrees has its median 0.9 to 1.4 m up."""
    assert 0.9 < height(12, paint=[(np.s_[40:50, 20:50], 0.6)]) - height(12) < 1.4


def test_a_hut_is_not_as_tall_as_the_tree_beside_it():
    assert np.isnan(height(30, roof=box(30, 40, 40, 50)))
    assert height(30) == pytest.approx(15, abs=0.1)


def test_a_shadow_that_leaves_the_tile_is_marked():
    assert height(40) == CUT
