import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from skimage.draw import line as drawn_line
from skimage.transform import hough_line

from detector import hough as method
from detector.hough.clustering import class_borders, classify, merge_narrow, split_wide, valleys
from detector.hough.edges import canny, edges_along
from detector.hough.lines import line_sets
from detector.hough.objects import SizeLimits, sized_objects
from detector.hough.polygons import LEAST_COVER, close_polygon
from detector.hough.shadow_side import shadow_casters, straightness
from detector.hough.transform import hough
from detector.outline.overlaps import largest_part
from tests.methods.pictures import block, masks, overlap, regions_of, seeded, tile_of, turned_block

SHAPE = (120, 120)
EVERYWHERE = np.ones(SHAPE, bool)


def ring(*corners):
    """The (x, y) pixels along a closed outline."""
    sides = zip(corners, corners[1:] + corners[:1], strict=True)
    return np.hstack([np.array(drawn_line(*start, *end))[:, :-1] for start, end in sides]).T.copy()


def filled(polygon):
    ys, xs = np.indices(SHAPE) + 0.5
    return shapely.contains_xy(polygon, xs, ys)


def test_borders_lie_midway_between_peaks():
    counts = np.bincount([20, 80, 200], minlength=256)
    assert valleys(counts) == [0, 50, 140, 256]
    assert class_borders(counts) == [0, 24, 50, 95, 140, 198, 256]


def test_a_narrow_class_joins_the_neighbour_with_the_closer_mean():
    borders = [0, 100, 110, 256]
    assert merge_narrow(borders, np.bincount([90, 105, 200], minlength=256)) == [0, 110, 256]
    assert merge_narrow(borders, np.bincount([10, 105, 120], minlength=256)) == [0, 100, 256]


def test_wide_classes_are_split_evenly_and_pixels_take_their_class():
    borders = split_wide([0, 64, 256])
    assert borders == [0, 64, 128, 192, 256]
    assert classify(np.array([[0, 63, 64, 255]], np.uint8), borders).tolist() == [[0, 0, 1, 3]]


def test_objects_are_within_the_size_limits_and_may_span_two_classes():
    hall, house = block(SHAPE, (0, 20), (0, 20)), block(SHAPE, (0, 15), (30, 45))
    road, pond = block(SHAPE, (30, 38), (0, 120)), block(SHAPE, (90, 120), (0, 30))
    north, south = block(SHAPE, (50, 59), (0, 30)), block(SHAPE, (59, 68), (0, 30))
    classes = np.select([hall | house | road | north, south], [1, 2], 0).astype(np.uint8)
    found = sized_objects(classes, ~pond, SizeLimits(), 3, 1.0)
    assert len(found) == 2
    assert np.array_equal(found.mask(), hall | north | south)


@pytest.mark.parametrize(("shaded", "confidence"), [(40, [1]), (16, [0.4]), (12, [])])
def test_over_30_percent_of_the_shadow_side_must_be_effective(shaded, confidence):
    roof, shadows = block(SHAPE, (40, 80), (40, 80)), block(SHAPE, (40, 40 + shaded), (30, 38))
    assert shadow_casters(regions_of(roof), shadows, 270, 4).confidence.tolist() == confidence
    assert len(shadow_casters(regions_of(roof), shadows, 90, 4).regions) == 0


def test_a_corner_is_straight_and_a_ragged_side_is_not():
    steps = np.arange(60)
    corner = np.concatenate([np.column_stack([steps, steps]), np.column_stack([steps, -steps])])
    assert straightness(corner) == 1
    ragged = np.column_stack([steps, np.random.default_rng(0).integers(0, 25, 60)])
    assert straightness(ragged) < 0.5


def test_edges_are_thin_and_those_far_from_the_outline_are_left_out():
    roof, vent = block(SHAPE, (30, 90), (30, 90)), block(SHAPE, (55, 65), (55, 65))
    edges = canny(np.select([vent, roof], [10, 200], 100).astype(np.uint8))
    assert edges[60].sum() == 4
    points = edges_along(edges, roof, 3)
    assert points[points[:, 1] == 60, 0] == pytest.approx([29.5, 89.5], abs=0.5)


def test_a_rectangle_gives_its_four_lines_at_once():
    lines = line_sets(ring((10, 20), (70, 20), (70, 50), (10, 50)), 10.0)[0]
    assert np.array(sorted(lines.tolist())) == pytest.approx(
        np.array([[0, 10], [0, 70], [90, 20], [90, 50]]), abs=0.1
    )


def test_a_parallelogram_closes_only_with_a_further_line():
    corners = (10, 20), (70, 20), (100, 50), (40, 50)
    roof = filled(shapely.Polygon(np.add(corners, 0.5)))
    first, second, *_ = line_sets(ring(*corners), 15.0)
    assert set(second[:, 0]) == {90, 135}
    assert close_polygon(first, roof, EVERYWHERE) is None
    polygon, _ = close_polygon(second, roof, EVERYWHERE)
    assert polygon.area == pytest.approx(60 * 30, rel=0.02)


def test_lines_close_an_l_but_not_around_under_40_percent_of_the_roof():
    roof = block(SHAPE, (10, 50), (10, 50)) & ~block(SHAPE, (10, 30), (10, 30))
    lines = np.array([(angle, distance - 0.5) for angle in (0, 90) for distance in (10, 30, 50)])
    polygon, cover = close_polygon(lines, roof, EVERYWHERE)
    assert polygon.equals(shapely.box(10, 10, 50, 50) - shapely.box(10, 10, 30, 30))
    assert (len(polygon.exterior.coords), cover) == (7, 1)
    one_wing = lines[lines[:, 1] > 20]
    assert close_polygon(one_wing, roof, EVERYWHERE) is None


def test_the_size_limits_are_parameters():
    roof = turned_block(SHAPE, 36, 24, 30)  # 216 m2
    shadow = turned_block(SHAPE, 36, 24, 30, shift=(-6, -6))
    tile = tile_of(np.select([roof, shadow], [220, 10], 120), 315)
    assert method.find(tile) == []
    [house] = method.find(tile, SizeLimits(least_area_m2=100))
    assert overlap(filled(house.polygon), roof) > 0.9


def test_the_tile_border_closes_a_roof_that_it_cuts():
    roof, shadow = block(SHAPE, (40, 90), (80, 120)), block(SHAPE, (30, 40), (80, 120))
    [hall] = method.find(tile_of(np.select([roof, shadow], [220, 10], 120), 0))
    assert overlap(filled(hall.polygon), roof) > 0.9


@seeded
@given(masks())
def test_the_transform_equals_its_oracle(mask):
    votes, first = hough(np.argwhere(mask)[:, ::-1].copy())
    # At multiples of 30 degrees points fall midway between two distances, and round either way.
    angles = np.flatnonzero(np.arange(180) % 30)
    expected, _, distances = hough_line(mask, np.radians(angles))
    start = first - int(distances[0])
    assert np.array_equal(votes[angles].T, expected[start : start + votes.shape[1]])
    assert (votes.sum(axis=1) == mask.sum()).all()


@seeded
@given(st.integers(0, 2**32))
def test_closing_equals_its_oracle(seed):
    rng = np.random.default_rng(seed)
    roof = turned_block(SHAPE, *rng.uniform(30, 70, 2), rng.uniform(0, 90))
    angles = rng.integers(0, 180, 14)
    normals = np.column_stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    distances = normals.sum(axis=1) * 60 + rng.uniform(-35, 35, len(angles))
    middles, along = normals * distances[:, None] + 0.5, normals[:, ::-1] * (-1e4, 1e4)
    strokes = shapely.linestrings(np.stack([middles - along, middles + along], axis=1))
    cells = shapely.polygonize([shapely.union_all(strokes)]).geoms
    points = np.argwhere(roof)[:, ::-1] + 0.5
    kept = [cell for cell in cells if 2 * shapely.contains_xy(cell, points).sum() > cell.area]
    expected = largest_part(shapely.union_all(kept))
    cover = shapely.contains_xy(expected, points).mean()
    closed = close_polygon(np.column_stack([angles, distances]), roof, EVERYWHERE)
    assert (closed is not None) == (cover > LEAST_COVER)
    if closed:
        assert (closed[0] ^ expected).area < 0.5
        assert closed[1] == pytest.approx(cover)
