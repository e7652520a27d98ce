"""Tells GeoTIFF, JPEG 2000 and NITF by their first bytes, and knows their layout.

None of them names other files. A VRT does, so it is refused whatever it is called.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product
from typing import Any

from worker.common.errors import InvalidInputError
from worker.common.file_types import HEAD_BYTES, kind_of
from worker.storage import Blob, hrefs

_CODESTREAM = b"\xff\x4f\xff\x51"
_CODESTREAM_END = b"\xff\xd9"
_MOST_BOXES = 1000
_MOST_BLOCKS = 2**16  # in one window, and in the cache


@dataclass(frozen=True)
class RasterFormat:
    driver: str
    magic: tuple[bytes, ...]
    world_suffix: str
    is_whole: Callable[[Blob], bool]


def _jp2_is_whole(blob: Blob) -> bool:
    """Checks the boxes' lengths, since the decoder silently fills in what is missing."""
    start = 0
    for _ in range(_MOST_BOXES):
        header = blob.read(start, start + 16)
        if len(header) < 16:
            return False
        length, kind, long_length = struct.unpack(">I4sQ", header)
        if header.startswith(_CODESTREAM) or (kind == b"jp2c" and length == 0):
            return _CODESTREAM_END in blob.read(max(0, blob.size - 8), blob.size)
        start += max(8, long_length if length == 1 else length)
        if kind == b"jp2c":
            return start <= blob.size
    return False


def _nitf_is_whole(blob: Blob) -> bool:
    header = blob.read(0, 400)
    has_downgrade_note = header.startswith(b"NITF02.00") and header[280:286] == b"999998"
    length = header[382:394] if has_downgrade_note else header[342:354]
    return length.isdigit() and (int(length) <= blob.size or length == b"9" * 12)


# A TIFF states no length. Its offsets are checked as it is read.
TIFF = RasterFormat("GTiff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ".tfw", lambda _: True)
JPEG2000 = RasterFormat("JP2OpenJPEG", (b"\0\0\0\x0cjP  ", _CODESTREAM), ".j2w", _jp2_is_whole)
NITF = RasterFormat("NITF", (b"NITF02.", b"NSIF01."), ".nfw", _nitf_is_whole)


class TiffBlocks:
    """Finds a TIFF's tiles or strips in its file. The caller must hold the dataset's lock."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._height, self._width = dataset.block_shapes[0]
        self._range = lru_cache(_MOST_BLOCKS)(self._look_up)

    def ranges(self, bands: tuple[int, ...], rows: slice, columns: slice) -> list[tuple[int, int]]:
        """Returns the byte ranges under a window. A sparse file's missing blocks are empty."""
        down = range(rows.start // self._height, -(-rows.stop // self._height))
        across = range(columns.start // self._width, -(-columns.stop // self._width))
        return [self._range(*block) for block in islice(product(down, across, bands), _MOST_BLOCKS)]

    def _look_up(self, row: int, column: int, band: int) -> tuple[int, int]:
        offset, size = (
            int(self._dataset.get_tag_item(f"BLOCK_{name}_{column}_{row}", "TIFF", band) or 0)
            for name in ("OFFSET", "SIZE")
        )
        return offset, offset + size


def identify(blob: Blob) -> RasterFormat | None:
    head = blob.read(0, 16)
    return next((each for each in (TIFF, JPEG2000, NITF) if head.startswith(each.magic)), None)


def checked_format(blob: Blob) -> RasterFormat:
    if blob.size < 16:
        raise corrupt(blob.href, "it is empty or cut off")
    if (found := identify(blob)) is None:
        detail = f"{hrefs.shown(blob.href)} is not a GeoTIFF, JPEG 2000 or NITF file"
        if kind := kind_of(blob.read(0, HEAD_BYTES)):
            detail += f", but {kind[0]}: {kind[1]}"
        raise InvalidInputError("unsupported_format", detail)
    if not found.is_whole(blob):
        raise corrupt(blob.href, "it is cut off")
    return found


def corrupt(href: str, why: str) -> InvalidInputError:
    return InvalidInputError("corrupt_raster", f"{hrefs.shown(href)} is damaged: {why}")
