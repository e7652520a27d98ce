from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import measure

from benchmarks.reference import plain, plain_dmp
from detector import dmp
from detector.classical.patches import patches_above
from detector.dmp import growing
from detector.dmp.colour import dark_in_near_infrared, ndvi
from detector.dmp.contextual import casting_segments, even_seeds
from detector.dmp.corners import corner_rectangles
from detector.dmp.profile import differential_profile
from detector.dmp.reconstruction import closings, erode_by_discs, openings
from detector.dmp.shadows import narrow_shadows, reliable_shadows
from detector.dmp.smoothing import smooth
from detector.dmp.spectral import bright_seeds
from detector.dmp.streets import street_directions
from detector.dmp.stretch import stretch
from detector.dmp.structural import shorter_than, structures
from detector.dmp.watershed import edge_strength, watershed
from detector.types import heading
from tests.methods.pictures import (
    block,
    images,
    overlap,
    regions_of,
    seeded,
    tile_of,
    turned_block,
)

SHAPE = (120, 120)
EVERYWHERE = np.ones(SHAPE, bool)


def painted(*layers, ground=100):
    masks, tones = zip(*layers, strict=True)
    return np.select(masks, tones, ground).astype(np.uint8)


def test_the_stretch_clips_two_percent_at_each_end():
    image = np.array([[0] + [40] * 33 + [91] * 32 + [210] * 33 + [250]], np.uint8)
    stretched = stretch(image, np.ones(image.shape, bool))
    assert stretched[0, [0, 1, 40, 98, 99]].tolist() == [0, 0, 76, 255, 255]


def test_the_stretch_at_most_doubles_the_ripples_on_even_ground():
    image = np.array([[100, 102] * 50], np.uint8)
    stretched = stretch(image, image > 0)
    assert (np.ptp(stretched), stretched.mean()) == (4, 101)


def test_smoothing_removes_a_car_and_a_chimney_but_no_wall():
    roof, chimney = block(SHAPE, (0, 120), (20, 60)), block(SHAPE, (50, 54), (30, 34))
    car = block(SHAPE, (80, 84), (80, 89))
    image = painted((chimney, 10), (roof, 200), (car, 255))
    assert np.array_equal(smooth(image, 2), painted((roof, 200)))


def test_the_watershed_parts_roof_from_ground_and_ignores_a_faint_stain():
    roof, stain = block(SHAPE, (0, 120), (0, 50)), block(SHAPE, (40, 60), (10, 30))
    edges = edge_strength(painted((stain, 205), (roof, 200)))
    assert edges[5, 48:52].tolist() == [0, 100, 100, 0]
    assert np.array_equal(watershed(edges, 12), 2 - roof)
    assert watershed(edges, 2).max() == 3


@pytest.mark.parametrize("degrees", [3, 30, 45, 70])
def test_streets_follow_the_walls_and_not_the_border_of_nodata(degrees):
    image = painted((turned_block(SHAPE, 60, 30, degrees), 200), ground=150)
    valid = block(SHAPE, (0, 120), (12, 120))
    assert street_directions(image * valid, valid, 40)[7, 7] == pytest.approx(degrees, abs=2)


def test_the_profile_shows_each_structure_at_its_size_and_contrast():
    shed, pond = block(SHAPE, (10, 18), (10, 40)), block(SHAPE, (60, 76), (60, 100))
    bright, dark = differential_profile(painted((shed, 130), (pond, 30)), [3, 6, 9])
    # A disc of radius 6 is the first too wide for 8 pixels, and one of 9 for 16.
    assert np.array_equal(bright, [shed * 0, shed * 30, shed * 0])
    assert np.array_equal(dark, [pond * 0, pond * 0, pond * 70])


def test_a_shadow_is_both_dark_and_in_contrast():
    closing_profile = np.array([[[0, 6, 0, 5]], [[6, 0, 0, 5]]], np.uint8)
    dark = np.array([[True, False, True, True]])
    assert narrow_shadows(closing_profile, dark).tolist() == [[True, False, False, False]]


def test_a_reliable_shadow_is_neither_short_nor_a_dark_roof():
    long, short = block(SHAPE, (10, 16), (10, 50)), block(SHAPE, (30, 33), (10, 22))
    roof = block(SHAPE, (60, 90), (60, 90))
    assert np.array_equal(reliable_shadows(long | short | roof, 16).mask(), long)


def test_a_structure_covers_half_its_disc_and_is_shorter_than_a_block():
    roof, shed = block(SHAPE, (10, 26), (10, 40)), block(SHAPE, (40, 50), (10, 20))
    road = block(SHAPE, (80, 92), (0, 120))
    profile = differential_profile(painted((roof | shed | road, 160)), [3, 9])
    found = structures(profile, [3, 9], EVERYWHERE, 3)  # Half of the second disc is 127 pixels.
    assert np.array_equal(found.mask(), roof | road)
    assert np.array_equal(shorter_than(found, 100).mask(), roof)


@pytest.mark.parametrize("streets", [0, 30])
@pytest.mark.parametrize("slant", [45, 140, 220, 315])
def test_a_shadow_corner_encloses_its_roof_for_any_sun_and_street(streets, slant):
    roof, towards = turned_block(SHAPE, 50, 30, streets), np.array(heading(streets + slant))
    swept = [turned_block(SHAPE, 50, 30, streets, towards * step) for step in range(10)]
    shadow = regions_of(np.any(swept, axis=0) & ~roof)
    grid = np.full((15, 15), float(streets))
    assert overlap(corner_rectangles(shadow, grid, streets + slant, 10.0, 20.0).mask(), roof) > 0.88


def test_a_lone_wall_gets_a_set_depth_and_a_shadow_along_the_light_gets_none():
    shadow, grid = regions_of(block(SHAPE, (20, 26), (30, 70))), np.zeros((15, 15))
    found = corner_rectangles(shadow, grid, 0, 10.0, 20.0)
    assert np.array_equal(found.mask(), block(SHAPE, (26, 46), (30, 70)))
    assert len(corner_rectangles(shadow, grid, 90, 10.0, 20.0)) == 0


def test_a_seed_is_even_and_not_on_nodata():
    even, mixed, blank = (block(SHAPE, (0, 10), (left, left + 20)) for left in (0, 40, 80))
    image = painted((block(SHAPE, (0, 5), (40, 60)), 250))
    assert np.array_equal(even_seeds(regions_of(even, mixed, blank), image, ~blank).mask(), even)


def test_a_segment_counts_if_it_is_large_and_on_the_sun_side_of_a_shadow():
    shadow, lawn = block(SHAPE, (20, 26), (0, 60)), block(SHAPE, (0, 20), (0, 40))
    roof, shed = block(SHAPE, (26, 46), (0, 40)), block(SHAPE, (26, 32), (50, 60))
    segments = np.select([lawn, roof, shed], [1, 2, 3], 0).astype(np.int32)
    assert np.array_equal(casting_segments(segments, shadow, 0, 4, 200).mask(), roof)


def test_a_seed_grows_through_like_segments_but_not_past_an_unlike_one_nor_into_a_field():
    tones, widths = [100, 100, 104, 150, 100], [60, 10, 8, 5, 8]
    image = np.repeat(np.array([tones], np.uint8), widths, axis=1)
    segments = np.repeat(np.array([[1, 2, 3, 4, 5]], np.int32), widths, axis=1)
    seed = regions_of(block(image.shape, (0, 1), (60, 66)))
    assert np.array_equal(growing.grow(seed, segments, image).mask(), np.isin(segments, [2, 3]))


def test_bright_seeds_are_bright_and_as_large_as_a_building():
    roof, van = block(SHAPE, (10, 30), (10, 30)), block(SHAPE, (50, 56), (10, 22))
    image = painted((roof | van, 240), (block(SHAPE, (70, 99), (10, 50)), 90), ground=50)
    assert np.array_equal(bright_seeds(image, EVERYWHERE, 3, 200).mask(), roof)


def test_the_colour_tests_pass_over_missing_values():
    red = np.array([[100, 100, 100, 0, np.nan]], np.float32)
    near_infrared = np.array([[300, 100, 60, 0, np.nan]], np.float32)
    assert ndvi(red, near_infrared).tolist() == [[0.5, 0, -0.25, 0, 0]]
    dark = dark_in_near_infrared(near_infrared, np.ones(red.shape, bool))
    assert dark.tolist() == [[False, False, True, True, True]]


@pytest.fixture
def house():
    roof = block(SHAPE, (50, 80), (40, 80))
    shadow = block(SHAPE, (42, 76), (32, 76)) & ~roof
    image = painted((roof, 220), (shadow, 10), ground=90)
    return roof, shadow, image, tile_of(image, 315)


def test_each_detector_finds_a_bright_roof_with_a_shadow(house):
    roof, _, _, tile = house
    found = {name: each.above(0.5).regions.mask() for name, each in dmp.detectors(tile).items()}
    assert list(found) == ["structural", "contextual", "spectral"]
    assert all(overlap(mask, roof) > 0.95 for mask in found.values())


def test_a_green_roof_is_a_plant_and_a_shadow_bright_in_near_infrared_is_a_hedge(house):
    roof, shadow, image, tile = house
    red = image.astype(np.float32)
    assert len(dmp.find(replace(tile, red=red, near_infrared=red))) == 1
    assert not dmp.find(replace(tile, red=red, near_infrared=np.where(roof, 3 * red, red)))
    hedged = replace(tile, red=red, near_infrared=np.where(shadow, np.float32(200), red))
    assert len(dmp.detectors(hedged)["contextual"].regions) == 0


@seeded
@given(images(least=2), st.sets(st.integers(1, 9), min_size=1, max_size=3).map(sorted))
def test_the_profile_and_its_parts_equal_their_oracles(image, radii):
    eroded = erode_by_discs(image, np.array(radii))
    assert np.array_equal(eroded, [plain_dmp.erode(image, each) for each in radii])
    assert np.array_equal(openings(image, radii), [plain_dmp.opening(image, r) for r in radii])
    assert np.array_equal(closings(image, radii), [plain_dmp.closing(image, r) for r in radii])
    expected = plain_dmp.differential_profile(image, radii)
    assert np.array_equal(differential_profile(image, radii), expected)


@seeded
@given(images(least=3))
def test_smoothing_and_edge_strength_equal_their_oracles(image):
    assert np.array_equal(smooth(image, 2), plain_dmp.smooth(image, 2))
    assert np.abs(edge_strength(image) - plain_dmp.edge_strength(image)).max() <= 0.501


@seeded
@given(images(least=4, most=16))
def test_the_watershed_equals_its_oracle_where_no_levels_tie(image):
    ranks = image.argsort(axis=None).argsort().reshape(image.shape).astype(np.uint8)
    assert np.array_equal(watershed(ranks, 0), plain_dmp.watershed(ranks))


@seeded
@given(images(least=4))
def test_the_watershed_gives_each_minimum_one_connected_basin_where_they_do(image):
    basins, minima = watershed(image, 0), plain_dmp.minima(image)
    assert np.array_equal(basins[minima > 0], minima[minima > 0])
    assert basins.min() == 1
    assert measure.label(basins, connectivity=1).max() == basins.max() == max(minima.max(), 1)


@seeded
@given(images(least=8))
def test_growing_equals_its_oracle(image):
    segments, seeds = watershed(edge_strength(image), 12), patches_above(image, [120], 4)
    expected = [plain_dmp.grow(seed, segments, image) for seed in plain.unpack(seeds)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(growing, "MOST_GROWTH", float(image.size))
        found = growing.grow(seeds, segments, image)
    assert plain.as_sets(plain.unpack(found)) == plain.as_sets(expected)


@seeded
@given(images(least=16))
def test_street_directions_equal_their_oracle(image):
    image = np.ascontiguousarray(image[:16, :16])
    soft = ndimage.gaussian_filter(image.astype(float), 1, mode="mirror")
    scharr = np.outer([3, 10, 3], [-1, 0, 1])
    slope = ndimage.correlate(soft, scharr + 1j * -scharr.T, mode="mirror")
    votes = (slope**4 / (abs(slope) ** 2 + 1e-6)).reshape(2, 8, 2, 8).sum(axis=(1, 3))
    found = street_directions(image, np.ones(image.shape, bool), 0.1)
    assert abs(votes) * np.exp(4j * np.radians(found)) == pytest.approx(votes, rel=0.01, abs=1)
