"""Footprints never share ground."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import shapely
from shapely import Geometry, Polygon

from detector.types import Array, Footprint

_SAME_BUILDING_SHARE = 0.4
_GAP_PX = 0.05
"""Left between trimmed neighbours, so that rounding their coordinates cannot rejoin them."""


def largest_part(shape: Geometry) -> Polygon:
    parts = [part for part in shapely.get_parts(shape) if isinstance(part, Polygon)]
    return max(parts, key=lambda part: part.area, default=Polygon())


def polygons_of(footprints: list[Footprint]) -> Array:
    return np.array([footprint.polygon for footprint in footprints], dtype=object)


def without_overlaps(footprints: list[Footprint], settled: Array | None = None) -> list[Footprint]:
    """Trim each footprint by the settled polygons and by those before it in the list.

    One that loses much of itself was a second sighting of the same building, and goes.
    """
    if not footprints:
        return []
    first = 0 if settled is None else len(settled)
    shapes = polygons_of(footprints)
    if settled is not None:
        shapes = np.concatenate([settled, shapes])
    later, earlier = shapely.STRtree(shapes).query(shapes[first:])
    pairs = np.column_stack([later + first, earlier])[later + first > earlier]
    rivals = defaultdict(list)
    for index, rival in pairs[shapely.intersects(*shapes[pairs.T])].tolist():
        rivals[index].append(rival)
    kept = []
    for index, footprint in enumerate(footprints, start=first):
        if index not in rivals:
            kept.append(footprint)
            continue
        shapes[index] = _trim(shapes[index], shapes[sorted(rivals[index])])
        if not shapes[index].is_empty:
            kept.append(replace(footprint, polygon=shapes[index]))
    return kept


def _trim(shape: Polygon, rivals: Array) -> Polygon:
    rest = shape
    for rival in shapely.buffer(rivals, _GAP_PX, join_style="mitre"):
        rest = rest - rival
    rest = largest_part(rest)
    return rest if rest.area > (1 - _SAME_BUILDING_SHARE) * shape.area else Polygon()
