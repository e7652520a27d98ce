"""The formats that we read, told by their first bytes.

None of them names other files. A VRT does, so it is refused whatever it is called.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from worker.common.errors import InvalidInputError
from worker.common.file_types import HEAD_BYTES, kind_of
from worker.storage import Blob, hrefs

_CODESTREAM = b"\xff\x4f\xff\x51"
_CODESTREAM_END = b"\xff\xd9"
_MOST_BOXES = 1000


@dataclass(frozen=True)
class Format:
    driver: str
    magic: tuple[bytes, ...]
    world_suffix: str
    is_whole: Callable[[Blob], bool]


def _jpeg2000_is_whole(blob: Blob) -> bool:
    """The decoder fills in what is missing without a word, so the boxes are measured first."""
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
TIFF = Format("GTiff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ".tfw", lambda _: True)
JPEG2000 = Format("JP2OpenJPEG", (b"\0\0\0\x0cjP  ", _CODESTREAM), ".j2w", _jpeg2000_is_whole)
NITF = Format("NITF", (b"NITF02.", b"NSIF01."), ".nfw", _nitf_is_whole)


def identify(blob: Blob) -> Format | None:
    head = blob.read(0, 16)
    return next((each for each in (TIFF, JPEG2000, NITF) if head.startswith(each.magic)), None)


def checked_format(blob: Blob) -> Format:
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
