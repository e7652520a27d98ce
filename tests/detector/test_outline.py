from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from rasterio.features import rasterize
from shapely import Point, Polygon, affinity, box

from detector import Footprint
from detector.fused.model import WALLS
from detector.outline import trace, walls
from detector.outline.overlaps import without_overlaps

SHAPES = {
    "house": (box(-15, -9, 15, 9), 4),
    "L": (box(-20, -20, 20, 20) - box(0, 0, 20, 20), 6),
    "courtyard": (box(-25, -25, 25, 25) - box(-10, -10, 10, 10), 8),
    "cut corner": (Polygon([(-30, -20), (30, -20), (30, 0), (5, 20), (-30, 20)]), 5),
    "hall": (box(-300, -50, 300, 50), 4),
}
each_style = pytest.mark.parametrize("options", [{}, {"style": WALLS}], ids=["papers", "fused"])


def traced(shape, degrees=0, **options):
    placed = affinity.translate(affinity.rotate(shape, degrees, origin=(0, 0)), 320.3, 320.6)
    return placed, trace(rasterize([placed], (640, 640), dtype="int32"), 0.5, **options)[1]


def iou(a, b):
    return (a & b).area / (a | b).area


def corners(polygon):
    return shapely.get_num_coordinates(polygon) - 1 - len(polygon.interiors)


def is_square(polygon):
    walls = np.diff(shapely.get_coordinates(polygon), axis=0)
    return np.allclose(np.sum(walls * np.roll(walls, 1, axis=0), axis=1), 0, atol=1e-6)


@pytest.mark.parametrize("degrees", [0, 3, 17, 30, 45, 71])
@pytest.mark.parametrize("name", SHAPES)
@each_style
def test_a_shape_keeps_its_own_corners_at_any_angle(name, degrees, options):
    shape, expected = SHAPES[name]
    truth, found = traced(shape, degrees, **options)
    assert corners(found) == expected
    assert shapely.hausdorff_distance(truth, found) < 1


@pytest.mark.parametrize("degrees", [0, 12, 45])
def test_ragged_walls_come_out_square(degrees):
    ring = shapely.get_coordinates(SHAPES["L"][0].segmentize(3))[:-1]
    _, found = traced(Polygon(ring + np.random.default_rng(1).normal(0, 0.4, ring.shape)), degrees)
    assert corners(found) == 6
    assert is_square(found)


@pytest.mark.parametrize("degrees", [0, 12, 45])
def test_a_corner_that_the_network_rounded_off_is_squared(degrees):
    worn = SHAPES["house"][0] - Point(15, 9).buffer(11)
    assert is_square(traced(worn.convex_hull, degrees, style=WALLS)[1])


@pytest.mark.parametrize("degrees", [0, 12, 45])
@pytest.mark.parametrize("step", [box(-40, 10, 0, 12), box(-20, 10, 15, 12), box(5, 10, 7, 18)])
def test_a_step_or_a_spike_of_a_metre_is_not_drawn(step, degrees):
    truth, found = traced(box(-40, -10, 40, 10) | step, degrees, style=WALLS)
    assert corners(found) == 4
    assert is_square(found)
    assert found.area == pytest.approx(truth.area, rel=0.03)


@pytest.mark.parametrize("degrees", [0, 12, 45])
def test_a_step_of_two_and_a_half_metres_is_drawn(degrees):
    stepped = box(-40, -10, 40, 10) | box(-40, 10, 0, 15)
    assert corners(traced(stepped, degrees, style=WALLS)[1]) == 6


@pytest.mark.parametrize("radius", [9, 20, 60])
def test_a_tank_stays_round(radius):
    truth, found = traced(Point(0, 0).buffer(radius), style=WALLS)
    assert corners(found) >= 16
    assert iou(truth, found) > 0.96


@each_style
@settings(derandomize=True, deadline=None, max_examples=150)
@given(arrays(np.int32, (7, 7), elements=st.integers(0, 3)), st.integers(1, 5))
def test_any_labels_give_valid_polygons_that_can_be_kept_apart(options, cells, zoom):
    polygons = trace(np.kron(cells, np.ones((zoom, zoom), np.int32)), 0.5, **options)
    assert set(polygons) <= set(cells[cells > 0].tolist())
    apart = [f.polygon for f in without_overlaps([Footprint(p, 1) for p in polygons.values()])]
    assert all(isinstance(p, Polygon) and p.is_valid and p.area > 0 for p in apart)
    assert shapely.union_all(apart).area == pytest.approx(sum(p.area for p in apart))


def test_a_neighbour_is_trimmed_and_a_double_is_dropped():
    first, neighbour, double = box(0, 0, 10, 10), box(9, 0, 19, 10), box(1, 1, 11, 11)
    kept = without_overlaps([Footprint(shape, 1) for shape in (first, neighbour, double)])
    assert [each.polygon.area for each in kept] == pytest.approx([100, 90], abs=1)


def least_wall_cost(sums, wall_cost):
    """By trying every start for every wall."""
    best = [0.0, np.inf]
    for stop in range(2, len(sums)):
        errors = [
            walls._errors(sums, start, stop, (WALLS.slant_cost - 1) * wall_cost)
            for start in range(stop - 1)
        ]
        best.append(np.min(np.min(errors, axis=1) + best[:-1]) + wall_cost)
    return best[-1]


@pytest.mark.parametrize("ragged", [0, 0.4])
def test_the_starts_that_go_unmeasured_never_give_cheaper_walls(ragged):
    rng = np.random.default_rng(0)
    for _ in range(40):
        ring = shapely.get_coordinates(box(0, 0, *rng.integers(6, 24, 2)).segmentize(1))[:-1]
        points = ring + rng.uniform(-9, 9, 2) + rng.normal(0, ragged, ring.shape)
        sums = walls._running_sums(points)
        cuts, kinds = walls._cheapest_walls(sums, 20.0, WALLS.slant_cost)
        cost = sum(
            20 + walls._errors(sums, start, stop, (WALLS.slant_cost - 1) * 20)[kind]
            for (start, stop), kind in zip(pairwise(cuts), kinds, strict=True)
        )
        assert cost == pytest.approx(least_wall_cost(sums, 20.0))
