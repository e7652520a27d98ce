"""Encodes rows as Mapbox Vector Tiles. Features are not clipped, since renderers do that.

A row is encoded once for all the tiles that hold it. All zooms share one grid of whole numbers, and
a ring is written as steps from its first point, so only that point differs from tile to tile.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import count, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Array
from worker.common.errors import RooftraceError
from worker.common.geometry import to_mercator
from worker.export.layer import ExportLayer
from worker.results.columns import plain_values, shapes_of

Signed = TypeVar("Signed", int, Array)
TileAddress = tuple[int, int, int]
"""A tile's zoom, column and row."""

_GRID_BITS = 28
"""The world is 2 to this power across, so a step is 15 cm at the equator."""
_MOVE_TO, _LINE_TO, _CLOSE_PATH = 1 | 1 << 3, 2, 7 | 1 << 3
# Protocol Buffers' tags, and for the first two also their values.
_VERSION_2, _POLYGON, _EXTENT, _DOUBLE = b"\x78\x02", b"\x18\x03", b"\x28", b"\x19"
_BOOL = b"\x38"
_SHIFTS = np.arange(0, 35, 7)


class TileFeature(NamedTuple):
    """An encoded polygon, with its bounds on the grid."""

    left: int
    top: int
    right: int
    bottom: int
    x: int
    y: int
    path: bytes
    """The commands that follow the move to its first point, (x, y)."""
    values: tuple[bytes, ...]
    """One for each of the layer's properties, which is empty for a null."""


def tile_features(rows: pa.RecordBatch, properties: list[str]) -> list[TileFeature]:
    """Encodes each row. A building that the antimeridian cuts gives a feature for each side."""
    polygons, row_of_polygon = _on_grid(shapes_of(rows))
    if not len(polygons):
        return []
    columns = (plain_values(rows[name], lambda each: [*map(_value, each)]) for name in properties)
    values = list(zip(*columns, strict=True))
    bounds = shapely.bounds(polygons).astype(int).T.tolist()
    starts, paths = _paths(polygons)
    owned = (values[row] for row in row_of_polygon.tolist())
    return list(map(TileFeature, *bounds, *starts.T.tolist(), paths, owned))


def by_tile(features: Iterable[TileFeature], zoom: int) -> dict[TileAddress, list[TileFeature]]:
    """Sorts features into the tiles of a zoom that their bounds meet."""
    tiles, shift = defaultdict(list), _GRID_BITS - zoom
    for feature in features:
        for column in range(feature.left >> shift, ((feature.right - 1) >> shift) + 1):
            for row in range(feature.top >> shift, ((feature.bottom - 1) >> shift) + 1):
                tiles[zoom, column, row].append(feature)
    return tiles


def encode_tile(address: TileAddress, features: list[TileFeature], layer: ExportLayer) -> bytes:
    zoom, column, row = address
    extent = 2 ** (_GRID_BITS - zoom)
    numbers: dict[bytes, bytes] = defaultdict(map(_varint, count()).__next__)
    messages = [_feature(each, column * extent, row * extent, numbers) for each in features]
    keys = b"".join(_field(3, name.encode()) for name in layer.properties)
    head = _VERSION_2 + _field(1, layer.name.encode()) + keys
    return _field(3, head + b"".join([*messages, *numbers]) + _EXTENT + _varint(extent))


def _feature(feature: TileFeature, left: int, top: int, numbers: dict[bytes, bytes]) -> bytes:
    """Encodes a feature for one tile. `numbers` gives each value its place in the table."""
    pairs = zip(_KEYS, feature.values, strict=False)
    tags = b"".join([key + numbers[value] for key, value in pairs if value])
    x, y = _varint(_zigzag(feature.x - left)), _varint(_zigzag(feature.y - top))
    path = _MOVE + x + y + feature.path
    return _field(2, _field(2, tags) + _POLYGON + _field(4, path))


def _value(value: str | float | None) -> bytes:
    if value is None:
        return b""
    if isinstance(value, str):
        return _field(4, _field(1, value.encode()))
    if isinstance(value, bool):
        return _field(4, _BOOL + bytes([value]))
    return _field(4, _DOUBLE + struct.pack("<d", value))


def _on_grid(shapes: Array) -> tuple[Array, Array]:
    """Returns valid polygons with whole coordinates, and the shape that each came from."""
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
    return np.column_stack([across, down]) * 2**_GRID_BITS


def _paths(polygons: Array) -> tuple[Array, list[bytes]]:
    """Returns each polygon's first point, and its commands from there."""
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    # A ring's closing point and a point that repeats are both left out.
    kept = np.flatnonzero((np.diff(ring_of_point) == 0) & np.diff(points, axis=0).any(axis=1))
    points, ring_of_point = points[kept].astype(int), ring_of_point[kept]
    counts = np.bincount(ring_of_point)
    first, last = counts.cumsum() - counts, counts.cumsum() - 1
    # A row for each point: the command before it, its step, and the command after it.
    stream = np.full((len(points), 4), -1)
    stream[:, 1:3] = _zigzag(np.diff(points, axis=0, prepend=points[:1]))
    stream[first, 0], stream[first + 1, 0] = _MOVE_TO, _LINE_TO | (counts - 1) << 3
    stream[last, 3] = _CLOSE_PATH
    starts = first[np.diff(polygon_of_ring, prepend=-1) > 0]
    stream[starts] = -1
    ends = np.add.reduceat((stream >= 0).sum(axis=1), starts).cumsum()
    return points[starts], _packed(stream[stream >= 0], ends)


@lru_cache(maxsize=2**17)
def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number: int, payload: bytes) -> bytes:
    """Encodes a Protocol Buffers field that states its length: text, a message or a list."""
    return _head(number, len(payload)) + payload


@lru_cache(maxsize=2**12)
def _head(number: int, length: int) -> bytes:
    return _varint(number << 3 | 2) + _varint(length)


def _zigzag(number: Signed) -> Signed:
    return number << 1 ^ number >> 63


def _packed(numbers: Array, ends: Array) -> list[bytes]:
    """Encodes many lists of varints. `numbers` holds them all, and `ends` says where each ends."""
    groups = numbers[:, None] >> _SHIFTS
    goes_on = groups > 127
    used = np.column_stack([np.ones(len(numbers), bool), goes_on[:, :-1]])
    data = (groups & 127 | goes_on * 128)[used].astype(np.uint8).tobytes()
    stops = used.sum(axis=1).cumsum()[ends - 1].tolist()
    return [data[start:stop] for start, stop in pairwise([0, *stops])]


_MOVE = _varint(_MOVE_TO)
_KEYS = [_varint(number) for number in range(128)]  # more than any layer has properties
