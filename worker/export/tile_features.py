"""Rows as the features of Mapbox Vector Tiles, encoded once for every tile that will hold them.

All zooms share one grid of whole numbers, and a ring is written as steps from its first point. So
only that point differs from tile to tile.
"""

import struct
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Array
from worker.common.errors import RooftraceError
from worker.common.geometry import to_mercator
from worker.export.protobuf import field, packed, zigzag
from worker.results.rows import PROPERTIES, plain_values, shapes_of

GRID_BITS = 28
"""The world is 2 to this power across, so a step is 15 cm at the equator."""

MOVE_TO, _LINE_TO, _CLOSE_PATH = 1 | 1 << 3, 2, 7 | 1 << 3
_DOUBLE = b"\x19"  # the tag of a Value's double


class Feature(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int
    x: int
    y: int
    path: bytes
    """The commands that follow the move to its first point, (x, y)."""
    values: tuple[bytes, ...]
    """One for each of `PROPERTIES`, which is empty for a null."""


def tile_features(rows: pa.RecordBatch) -> list[Feature]:
    """A building that the antimeridian cuts gives one for each side."""
    polygons, row_of_polygon = _on_grid(shapes_of(rows))
    if not len(polygons):
        return []
    values = list(zip(*(plain_values(rows[name], _values) for name in PROPERTIES), strict=True))
    bounds = shapely.bounds(polygons).astype(int).T.tolist()
    starts, paths = _paths(polygons)
    owned = (values[row] for row in row_of_polygon.tolist())
    return list(map(Feature, *bounds, *starts.T.tolist(), paths, owned))


def _values(values: list[str | float | None]) -> list[bytes]:
    return list(map(_value, values))


def _value(value: str | float | None) -> bytes:
    if value is None:
        return b""
    if isinstance(value, str):
        return field(4, field(1, value.encode()))
    return field(4, _DOUBLE + struct.pack("<d", value))


def _on_grid(shapes: Array) -> tuple[Array, Array]:
    """Valid polygons with whole coordinates, and the shape that each came from."""
    rounded = shapely.transform(shapes, lambda points: _mercator(points).round())
    spoilt = ~shapely.is_valid(rounded)
    rounded[spoilt] = shapely.set_precision(shapely.transform(shapes[spoilt], _mercator), 1)
    polygons, owners = shapely.get_parts(rounded, return_index=True)
    kept = ~shapely.is_empty(polygons)
    return shapely.orient_polygons(polygons[kept]), owners[kept]


def _mercator(points: Array) -> Array:
    across, down = to_mercator(*points.T)
    if ((down < 0) | (down >= 1)).any():
        raise RooftraceError("off_the_map", "PMTiles cannot hold a building beyond 85 degrees")
    return np.column_stack([across, down]) * 2**GRID_BITS


def _paths(polygons: Array) -> tuple[Array, list[bytes]]:
    """Each polygon's first point, and its commands from there."""
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    # A ring's closing point and a point that repeats are both left out.
    kept = np.flatnonzero((np.diff(ring_of_point) == 0) & np.diff(points, axis=0).any(axis=1))
    points, ring_of_point = points[kept].astype(int), ring_of_point[kept]
    counts = np.bincount(ring_of_point)
    first, last = counts.cumsum() - counts, counts.cumsum() - 1
    # A row for each point: the command before it, its step, and the command after it.
    stream = np.full((len(points), 4), -1)
    stream[:, 1:3] = zigzag(np.diff(points, axis=0, prepend=points[:1]))
    stream[first, 0], stream[first + 1, 0] = MOVE_TO, _LINE_TO | (counts - 1) << 3
    stream[last, 3] = _CLOSE_PATH
    starts = first[np.diff(polygon_of_ring, prepend=-1) > 0]
    stream[starts] = -1
    ends = np.add.reduceat((stream >= 0).sum(axis=1), starts).cumsum()
    return points[starts], packed(stream[stream >= 0], ends)
