"""Opens a file in a zip as a blob, whose CRC is checked whenever it has been read through."""

import struct
import threading
import zipfile
import zlib
from collections.abc import Iterable

from worker.common.errors import InvalidInputError
from worker.storage import hrefs
from worker.storage.blob import CHUNK_BYTES, Blob
from worker.storage.ranges.downloads import Downloads
from worker.storage.ranges.remote import ChunkedBlob
from worker.storage.zip.inflate import BlobSlice, Inflater

_LOCAL_HEADER = struct.Struct("<4s22xHH")
_ENCRYPTED = 1


def open_member(
    href: str, member: zipfile.ZipInfo, archive: Blob, downloads: Downloads, owner: object
) -> Blob:
    """Opens a member. Its blob keeps `owner` alive, and so the archive open."""
    if member.flag_bits & _ENCRYPTED:
        raise unsupported(href, "is encrypted")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        method = zipfile.compressor_names.get(member.compress_type, "an unknown method")  # type: ignore[attr-defined]
        raise unsupported(href, f"is packed with {method}")
    packed = BlobSlice(archive, _data_offset(href, member, archive), member.compress_size, owner)
    if member.compress_type == zipfile.ZIP_DEFLATED:
        return _Deflated(href, member, packed, downloads)
    return _Stored(href, member, packed)


class _Stored:
    """A member that is not compressed, and is read straight from the archive."""

    def __init__(self, href: str, member: zipfile.ZipInfo, packed: BlobSlice) -> None:
        self.href, self.size = href, member.file_size
        self._member, self._packed, self._lock = member, packed, threading.Lock()
        self._checked_to, self._crc = 0, 0

    def read(self, start: int, stop: int) -> bytes:
        data = self._packed.read(start, stop)
        with self._lock:
            if start <= self._checked_to < start + len(data):
                self._crc = zlib.crc32(data[self._checked_to - start :], self._crc)
                self._checked_to = start + len(data)
            _check_crc(self.href, self._member, self._checked_to, self._crc)
        return data

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        self._packed.prefetch(ranges)

    def version(self) -> str:
        return _version(self._member)

    def close(self) -> None:
        pass


class _Deflated(ChunkedBlob):
    """A compressed member. What it unpacks is kept in the job's cache, beside the downloads."""

    def __init__(
        self, href: str, member: zipfile.ZipInfo, packed: BlobSlice, downloads: Downloads
    ) -> None:
        identity = href.partition("?")[0], _version(member), member.compress_size
        super().__init__(href, member.file_size, identity, downloads)
        self._member, self._lock = member, threading.Lock()
        self._inflater = Inflater(packed, self.size, identity)

    def version(self) -> str:
        return _version(self._member)

    def _make_chunk(self, index: int) -> bytes:
        try:
            with self._lock:
                data, crc = self._inflater.chunk(index)
        except zlib.error as error:
            raise damaged(self.href, str(error)) from None
        _check_crc(self.href, self._member, index * CHUNK_BYTES + len(data), crc)
        return data


def _version(member: zipfile.ZipInfo) -> str:
    return f"{member.file_size} {member.CRC:08x}"


def _check_crc(href: str, member: zipfile.ZipInfo, position: int, crc: int) -> None:
    if position == member.file_size and crc != member.CRC:
        raise damaged(href, "its CRC is not the one that the zip states")


def _data_offset(href: str, member: zipfile.ZipInfo, archive: Blob) -> int:
    at = member.header_offset
    header = archive.read(at, at + _LOCAL_HEADER.size) if at >= 0 else b""
    magic, *lengths = _LOCAL_HEADER.unpack(header.ljust(_LOCAL_HEADER.size))
    offset = at + _LOCAL_HEADER.size + sum(lengths)
    is_short = (
        member.compress_type == zipfile.ZIP_STORED and member.compress_size != member.file_size
    )
    if magic != b"PK\3\4" or is_short or offset + member.compress_size > archive.size:
        raise damaged(href, "it is not where the zip says")
    return offset


def damaged(href: str, why: str) -> InvalidInputError:
    return InvalidInputError("corrupt_raster", f"{hrefs.shown(href)} is damaged: {why}")


def unsupported(href: str, what: str) -> InvalidInputError:
    return InvalidInputError("unsupported_format", f"{hrefs.shown(href)} {what}: unpack it first")
