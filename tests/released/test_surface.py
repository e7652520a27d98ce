"""Nothing that was released may vanish."""

import json
from pathlib import Path

import pytest

from detector import Sun, hough
from detector.hough import SizeLimits
from detector.town import render
from tests.methods.pictures import tile_of
from tests.released.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_there(release):
    now = surface()
    for kind, offered in json.loads(release.read_text()).items():
        assert offered
        assert set(offered) - set(now[kind]) == set(), kind


def test_a_town_is_rendered_as_in_both_releases():
    """Their records came before it was listed, so its arguments and fields are pinned here."""
    options = "size_px pixel_m sun view street_azimuth even_roofs trees building_m warehouse_m"
    pinned = {
        "detector.town:render(0: seed)",
        *(f"detector.town:render({name})" for name in options.split()),
        "detector.town:Town(0: image)",
        "detector.town:Town(1: buildings)",
        "detector.town:Town(2: car_parks)",
        *(f"detector.types:{name}" for name in ("Footprint", "Sun", "View")),
    }
    assert pinned <= set(surface()["python"])


def test_hough_takes_size_limits():
    tile = tile_of(render(7, sun=Sun(azimuth=135, elevation=40)).image, 315)
    houses_too = SizeLimits(shortest_side_m=6, least_area_m2=60)
    assert len(hough.find(tile, houses_too)) > len(hough.find(tile, limits=SizeLimits())) > 0
