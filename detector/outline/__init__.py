"""From labelled pixels to clean polygons."""

from typing import NamedTuple

import numpy as np
import shapely
from shapely import Polygon

from detector.outline.overlaps import largest_part
from detector.outline.rings import follow_rings
from detector.outline.steps import without_steps
from detector.outline.walls import corners_of
from detector.types import Array, Labels

_MIN_COURTYARD_M2 = 20.0


class WallStyle(NamedTuple):
    """How much detail an outline keeps."""

    cost_m3: float = 2.5
    """A wall must save this much squared error, summed along the outline, to be drawn."""
    slant_cost: float = 2.5
    """A wall at a slant costs as much as this many square ones."""
    shortest_m: float = 0


_FINE = WallStyle()


def trace(
    labels: Labels, pixel_m: float, *, square: bool = True, style: WallStyle = _FINE
) -> dict[int, Polygon]:
    """A valid polygon for each label: its largest part, with its courtyards.

    Unless `square`, it follows the pixels.
    """
    points, starts, owners, areas = follow_rings(np.ascontiguousarray(labels, np.int32))
    rings = _shells_then_holes(owners, areas, _MIN_COURTYARD_M2 / pixel_m**2)
    if not rings.size:
        return {}
    wall_cost = max(style.cost_m3 / pixel_m**3, 4.0) if square else 0.0
    corners, ring_of_corner = corners_of(points, starts, rings, wall_cost, style.slant_cost)
    if square and style.shortest_m:
        is_kept = without_steps(corners, ring_of_corner, style.shortest_m / pixel_m)
        corners, ring_of_corner = corners[is_kept], ring_of_corner[is_kept]
    numbers, polygon_of_ring = np.unique(owners[rings], return_inverse=True)
    outlines = np.asarray(shapely.linearrings(corners, indices=ring_of_corner))
    polygons: Array = np.asarray(shapely.polygons(outlines, indices=polygon_of_ring))
    for index in np.flatnonzero(~shapely.is_valid(polygons)):
        polygons[index] = largest_part(shapely.make_valid(polygons[index], method="structure"))
    whole = shapely.area(polygons) > 0
    return dict(zip(numbers[whole].tolist(), polygons[whole], strict=True))


def _shells_then_holes(owners: Array, areas: Array, min_hole: float) -> Array:
    """Ring indices by label: the largest outer ring, then holes (whose area is negative)."""
    order = np.lexsort((-areas, owners))
    is_shell = np.diff(owners[order], prepend=0) > 0
    return order[is_shell | (areas[order] <= -min_hole)]
