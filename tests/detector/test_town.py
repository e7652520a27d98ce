import numpy as np
import pytest
from shapely import affinity

from detector import Sun, View
from detector.town import render


def test_a_seed_fixes_the_town():
    first, again, other = (render(seed, size_px=256).image for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("azimuth", "step"), [(180, (0, -1)), (90, (-1, 0)), (0, (0, 1))])
def test_shadows_are_as_long_as_buildings_are_tall_under_a_sun_at_45_degrees(azimuth, step):
    town = render(3, sun=Sun(azimuth=azimuth, elevation=45), trees=False)
    shaded = np.zeros(town.image.shape)
    shaded[town.image < 390] = 1
    moved = [
        affinity.translate(each.polygon, *np.multiply(step, each.height_m / 0.5 * share))
        for each in town.buildings
        for share in np.linspace(0, 1, 4)
    ]
    swept = sum(
        (moved[i] | moved[i + 1] | moved[i + 2] | moved[i + 3]).area - moved[i].area
        for i in range(0, len(moved), 4)
    )
    assert shaded.sum() == pytest.approx(swept, rel=0.15)


def test_roofs_lean_away_from_the_satellite():
    upright, leaning = render(4), render(4, view=View(azimuth=90, incidence=45))
    for before, after in zip(upright.buildings, leaning.buildings, strict=True):
        shift = np.subtract(after.polygon.centroid.coords, before.polygon.centroid.coords)[0]
        assert shift == pytest.approx([-before.height_m / 0.5, 0], abs=1e-6)
