from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.reference import plain
from detector.classical.confidence import measure, weigh
from detector.classical.patches import patches_above
from detector.classical.shadows import brightest_ahead, find_shadows, shadow_level, shadow_sides
from detector.dmp.watershed import edge_strength
from tests.methods.pictures import azimuths, block, drawn, images, regions_of, seeded, tile_of


def counts_of(spikes):
    return np.bincount(list(spikes), list(spikes.values()), 256).astype(np.int64)


@pytest.mark.parametrize(
    ("spikes", "level"),
    [
        pytest.param({10: 10, 100: 50, 240: 40}, 10, id="first the bright roofs go, then ground"),
        pytest.param({10: 5, 50: 10, 150: 85}, 10, id="dark roofs are a second mode"),
        pytest.param({10: 50, 200: 50}, 10, id="nothing is left to split"),
        pytest.param({90: 100}, -1, id="flat"),
        pytest.param({0: 0}, -1, id="empty"),
    ],
)
def test_the_shadow_level(spikes, level):
    assert shadow_level(counts_of(spikes)) == level


def test_an_even_histogram_is_halved_until_little_lies_below_its_mean():
    # Half of it is below the first mean and a quarter below the second: two rounds.
    assert shadow_level(np.ones(256, np.int64)) == 63


def test_nodata_is_no_shadow():
    image = np.array([[0, 10, 200, 200]], np.uint8)
    assert find_shadows(image, image > 0).tolist() == [[False, True, False, False]]


def test_the_shadow_side_is_the_silhouette_and_no_courtyard_wall():
    roof = drawn("###.. #.### #####")
    assert np.array_equal(shadow_sides(regions_of(roof), 0).mask(), drawn("###.. ...## ....."))
    assert np.array_equal(shadow_sides(regions_of(roof), 90).mask(), drawn("..#.. ....# ....#"))


@seeded
@given(images(), azimuths, st.integers(1, 6))
def test_sides_and_rays_equal_their_oracles(image, azimuth, reach):
    regions = patches_above(image, [100], 1)
    expected = [plain.shadow_side(region, azimuth) for region in plain.unpack(regions)]
    assert plain.as_sets(plain.unpack(shadow_sides(regions, azimuth))) == plain.as_sets(expected)
    ahead = plain.brightest_ahead(image, azimuth, reach)
    assert np.array_equal(brightest_ahead(image, azimuth, reach), ahead)


@pytest.fixture
def yard():
    """A roof of 200 m2 with a shadow along half of its north side, and a bare slab like it."""
    roof, slab = block((60, 120), (20, 40), (10, 50)), block((60, 120), (20, 40), (70, 110))
    shadows = block((60, 120), (12, 20), (10, 30))
    image = np.select([roof | slab, shadows], [180, 0], 120).astype(np.uint8)
    return regions_of(roof, slab), image, edge_strength(image), shadows, tile_of(image, 0)


def test_the_cues_of_a_roof(yard):
    cues = {name: values[0] for name, values in measure(*yard).items()}
    assert cues["fit"] == 1
    assert cues["slenderness"] == pytest.approx(np.log(2))
    assert cues["size"] == pytest.approx(np.log(200 / 250))
    assert cues["sprawl"] == 0
    assert cues["shadow"] == 0.5
    assert cues["darkness"] == pytest.approx(np.log((180 + 20) / (60 + 20)))


def test_a_slab_with_no_shadow_is_dropped_unless_it_is_exempt_or_the_sun_is_unknown(yard):
    assert len(weigh(*yard).regions) == 1
    roof, slab = weigh(*yard, exempt_m2=250).confidence
    assert 0 < slab < roof < 1
    assert len(weigh(*yard[:-1], replace(yard[-1], shadow_azimuth=None)).regions) == 2
