"""Features sorted into Mapbox Vector Tiles. They are not clipped, since renderers do that."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product

from worker.catalog.export.protobuf import field, varint, zigzag
from worker.catalog.export.tile_features import GRID_BITS, MOVE_TO, Feature
from worker.products.rows import LAYER, PROPERTIES

Address = tuple[int, int, int]
"""A tile's zoom, column and row."""

_VERSION_2, _POLYGON, _EXTENT = b"\x78\x02", b"\x18\x03", b"\x28"
_KEYS = [varint(number) for number in range(len(PROPERTIES))]
_HEAD = _VERSION_2 + field(1, LAYER.encode()) + b"".join(field(3, n.encode()) for n in PROPERTIES)


def by_tile(features: Iterable[Feature], zoom: int) -> dict[Address, list[Feature]]:
    tiles, shift = defaultdict(list), GRID_BITS - zoom
    for feature in features:
        left, top, right, bottom = feature.bounds
        columns = range(left >> shift, ((right - 1) >> shift) + 1)
        for column, row in product(columns, range(top >> shift, ((bottom - 1) >> shift) + 1)):
            tiles[zoom, column, row].append(feature)
    return tiles


def encode_tile(address: Address, features: list[Feature]) -> bytes:
    zoom, column, row = address
    extent = 2 ** (GRID_BITS - zoom)
    numbers: dict[bytes, bytes] = defaultdict(lambda: varint(len(numbers)))
    messages = [_feature(each, column * extent, row * extent, numbers) for each in features]
    messages += [field(4, value) for value in numbers]
    return field(3, _HEAD + b"".join(messages) + _EXTENT + varint(extent))


def _feature(feature: Feature, left: int, top: int, numbers: dict[bytes, bytes]) -> bytes:
    """`numbers` gives each value its place in the tile's table."""
    _, (x, y), path, values = feature
    tags = [key + numbers[value] for key, value in zip(_KEYS, values, strict=True) if value]
    geometry = varint(MOVE_TO) + varint(zigzag(x - left)) + varint(zigzag(y - top)) + path
    return field(2, field(2, b"".join(tags)) + _POLYGON + field(4, geometry))
