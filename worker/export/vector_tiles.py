"""Features sorted into Mapbox Vector Tiles. They are not clipped, since renderers do that."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import count

from worker.export.protobuf import field, varint, zigzag
from worker.export.tile_features import GRID_BITS, MOVE_TO, Feature
from worker.results.rows import LAYER, PROPERTIES

Address = tuple[int, int, int]
"""A tile's zoom, column and row."""

_VERSION_2, _POLYGON, _EXTENT = b"\x78\x02", b"\x18\x03", b"\x28"
_MOVE = varint(MOVE_TO)
_KEYS = [varint(number) for number in range(len(PROPERTIES))]
_HEAD = _VERSION_2 + field(1, LAYER.encode()) + b"".join(field(3, n.encode()) for n in PROPERTIES)


def by_tile(features: Iterable[Feature], zoom: int) -> dict[Address, list[Feature]]:
    tiles, shift = defaultdict(list), GRID_BITS - zoom
    for feature in features:
        for column in range(feature.left >> shift, ((feature.right - 1) >> shift) + 1):
            for row in range(feature.top >> shift, ((feature.bottom - 1) >> shift) + 1):
                tiles[zoom, column, row].append(feature)
    return tiles


def encode_tile(address: Address, features: list[Feature]) -> bytes:
    zoom, column, row = address
    extent = 2 ** (GRID_BITS - zoom)
    numbers: dict[bytes, bytes] = defaultdict(map(varint, count()).__next__)
    messages = [_feature(each, column * extent, row * extent, numbers) for each in features]
    return field(3, _HEAD + b"".join([*messages, *numbers]) + _EXTENT + varint(extent))


def _feature(feature: Feature, left: int, top: int, numbers: dict[bytes, bytes]) -> bytes:
    """`numbers` gives each value its place in the tile's table."""
    pairs = zip(_KEYS, feature.values, strict=True)
    tags = b"".join([key + numbers[value] for key, value in pairs if value])
    x, y = varint(zigzag(feature.x - left)), varint(zigzag(feature.y - top))
    path = _MOVE + x + y + feature.path
    return field(2, field(2, tags) + _POLYGON + field(4, path))
