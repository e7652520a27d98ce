"""Reads a raster's size and map grid from its header, since listing scenes must not load GDAL."""

import struct
from contextlib import closing
from dataclasses import dataclass

import shapely
from shapely.geometry.base import BaseGeometry

from worker.common.errors import RooftraceError
from worker.common.file_types import HEAD_BYTES
from worker.storage import Blob, Reader
from worker.storage.blob import is_lasting

_WIDTH, _HEIGHT, _PIXEL_SCALE, _TIE_POINT, _MATRIX = 256, 257, 33550, 33922, 34264
_TIFF_TYPES = {3: "H", 4: "I", 12: "d", 16: "Q"}
_MOST_TAGS = 1000
_MOST_VALUES = 16
_NITF_HEADER_LENGTH = slice(354, 360)
_NITF_ROWS_AT = 333
"""In the header of the first image, where eight digits of columns follow eight of rows."""


@dataclass(frozen=True)
class RasterHeader:
    width: int
    height: int
    ground: BaseGeometry | None = None
    """A GeoTIFF's outline, in its own CRS."""


def read_header(href: str, reader: Reader) -> RasterHeader | None:
    """Returns None for a file that is missing or damaged, which opening it will report."""
    try:
        with closing(reader.open(href)) as blob:
            return _header(blob)
    except RooftraceError as error:
        if not is_lasting(error):
            raise
    except (struct.error, LookupError, ValueError, OverflowError, shapely.errors.ShapelyError):
        pass
    return None


def _header(blob: Blob) -> RasterHeader:
    head = blob.read(0, HEAD_BYTES)
    if head.startswith((b"II", b"MM")):
        tags = _tiff_tags(blob, head)
        width, height = int(tags[_WIDTH][0]), int(tags[_HEIGHT][0])
        return RasterHeader(width, height, _ground(tags, width, height))
    if head.startswith((b"NITF02.10", b"NSIF01.00")):
        size = _read(blob, int(head[_NITF_HEADER_LENGTH]) + _NITF_ROWS_AT, 16)
        return RasterHeader(int(size[8:]), int(size[:8]))
    height, width = struct.unpack_from(">II", head, head.index(b"ihdr") + 4)  # JPEG 2000
    return RasterHeader(width, height)


def _tiff_tags(blob: Blob, head: bytes) -> dict[int, tuple[float, ...]]:
    """Reads the tags of a TIFF's or BigTIFF's first image that give its size and its grid."""
    order, is_big = "<" if head.startswith(b"II") else ">", b"+" in head[2:4]
    word = "Q" if is_big else "I"
    offset, count = struct.Struct(order + word), struct.Struct(order + ("Q" if is_big else "H"))
    entry = struct.Struct(f"{order}HH{word}{offset.size}s")
    (start,) = offset.unpack_from(head, offset.size)
    (tag_count,) = count.unpack(_read(blob, start, count.size))
    entries = _read(blob, start + count.size, min(tag_count, _MOST_TAGS) * entry.size)
    tags = {}
    for tag, kind, length, data in entry.iter_unpack(entries):
        if tag in (_WIDTH, _HEIGHT, _PIXEL_SCALE, _TIE_POINT, _MATRIX) and length <= _MOST_VALUES:
            values = struct.Struct(f"{order}{length}{_TIFF_TYPES[kind]}")
            is_inline = values.size <= offset.size
            stored = data if is_inline else _read(blob, offset.unpack(data)[0], values.size)
            tags[tag] = values.unpack_from(stored)
    return tags


def _ground(tags: dict[int, tuple[float, ...]], width: int, height: int) -> BaseGeometry | None:
    if _MATRIX in tags:
        a, b, _, x, d, e, _, y = tags[_MATRIX][:8]
    elif _PIXEL_SCALE in tags and _TIE_POINT in tags:
        (across, down), (column, row, _, x, y) = tags[_PIXEL_SCALE][:2], tags[_TIE_POINT][:5]
        a, b, d, e, x, y = across, 0, 0, -down, x - column * across, y + row * down
    else:
        return None
    corners = ((0, 0), (width, 0), (width, height), (0, height))
    ground = shapely.Polygon([(x + a * i + b * j, y + d * i + e * j) for i, j in corners])
    return ground if ground.is_valid else None


def _read(blob: Blob, start: int, length: int) -> bytes:
    if not 0 <= start <= blob.size - length:
        raise ValueError("the header points outside its file")
    return blob.read(start, start + length)
