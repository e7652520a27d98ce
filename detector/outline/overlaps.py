"""Footprints never share ground."""

from dataclasses import replace
from itertools import compress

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


def rings_of(polygons: Array) -> tuple[Array, Array]:
    """Shapes with the points of each ring, and the index of each one's polygon.

    A polygon without holes stands for its own ring, which saves a slow copy.
    """
    holes = shapely.get_num_interior_rings(polygons)
    owners = np.repeat(np.arange(len(polygons)), holes + ~shapely.is_empty(polygons))
    rings = polygons[owners]
    rings[holes[owners] > 0] = shapely.get_rings(polygons[holes > 0])
    return rings, owners


def without_overlaps(footprints: list[Footprint], settled: Array | None = None) -> list[Footprint]:
    """Trim each footprint by the settled polygons and by those before it in the list.

    One that loses much of itself was a second outline of the same building, and goes.
    """
    if not footprints:
        return []
    own = polygons_of(footprints)
    shapes = own if settled is None else np.concatenate([settled, own])
    ours, rivals = shapely.STRtree(shapes).query(own)
    before = rivals < ours + len(shapes) - len(own)
    ours, rivals = ours[before], rivals[before]
    meet = shapely.intersects(own[ours], shapes[rivals])
    rests = _trimmed(own, ours[meet], shapes[rivals[meet]])
    stays = shapely.area(rests) > (1 - _SAME_BUILDING_SHARE) * shapely.area(own)
    return [
        footprint if rest is footprint.polygon else replace(footprint, polygon=rest)
        for footprint, rest in compress(zip(footprints, rests, strict=True), stays)
    ]


def _trimmed(shapes: Array, indices: Array, rivals: Array) -> Array:
    """Take each rival from the shape at its index, in rounds of one rival a shape."""
    rests, rivals = shapes.copy(), shapely.buffer(rivals, _GAP_PX, join_style="mitre")
    while indices.size:
        now, first = np.unique(indices, return_index=True)
        rests[now] = shapely.difference(rests[now], rivals[first])
        indices, rivals = np.delete(indices, first), np.delete(rivals, first)
    for index in np.flatnonzero(shapely.get_type_id(rests) != shapely.GeometryType.POLYGON):
        rests[index] = largest_part(rests[index])
    return rests
