"""A zip's file as a blob. Its CRC is checked whenever it has been read through."""

import struct
import threading
import zipfile
import zlib
from collections.abc import Iterable
from functools import partial

from worker.common.errors import InvalidInputError
from worker.storage import hrefs
from worker.storage.blob import CHUNK_BYTES, Blob
from worker.storage.chunks import chunks_of
from worker.storage.downloads import Downloads
from worker.storage.inflate import Inflater
from worker.storage.slices import BlobSlice

_LOCAL_HEADER = struct.Struct("<4s22xHH")
_ENCRYPTED = 1


def open_member(
    href: str, member: zipfile.ZipInfo, archive: Blob, downloads: Downloads, owner: object
) -> Blob:
    """`owner` is kept alive by the blob."""
    if member.flag_bits & _ENCRYPTED:
        raise unsupported(href, "is encrypted")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        method = zipfile.compressor_names.get(member.compress_type, "an unknown method")  # type: ignore[attr-defined]
        raise unsupported(href, f"is packed with {method}")
    packed = BlobSlice(archive, _data_offset(href, member, archive), member.compress_size, owner)
    if member.compress_type == zipfile.ZIP_DEFLATED:
        return _Deflated(href, member, packed, downloads)
    return _Stored(href, member, packed)


class _Member:
    def __init__(self, href: str, member: zipfile.ZipInfo, packed: BlobSlice) -> None:
        self.href, self.size = href, member.file_size
        self._stated_crc, self._packed = member.CRC, packed
        self._lock = threading.Lock()

    def version(self) -> str:
        return f"{self.size} {self._stated_crc:08x}"

    def close(self) -> None:
        pass

    def _check(self, position: int, crc: int) -> None:
        if position == self.size and crc != self._stated_crc:
            raise damaged(self.href, "its CRC is not the one that the zip states")


class _Stored(_Member):
    _checked_to, _crc = 0, 0

    def read(self, start: int, stop: int) -> bytes:
        data = self._packed.read(start, stop)
        with self._lock:
            if start <= self._checked_to < start + len(data):
                self._crc = zlib.crc32(data[self._checked_to - start :], self._crc)
                self._checked_to = start + len(data)
            self._check(self._checked_to, self._crc)
        return data

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        self._packed.prefetch(ranges)


class _Deflated(_Member):
    """What it inflates is kept in the job's cache, beside what was downloaded."""

    def __init__(
        self, href: str, member: zipfile.ZipInfo, packed: BlobSlice, downloads: Downloads
    ) -> None:
        super().__init__(href, member, packed)
        self._identity = href.partition("?")[0], self.version(), member.compress_size
        self._inflater = Inflater(packed, self.size, self._identity)
        self._downloads, self._is_open = downloads, True
        downloads.opened()

    def read(self, start: int, stop: int) -> bytes:
        chunks = chunks_of(start, min(stop, self.size))
        return b"".join(self._read_chunk(index, start, stop) for index in chunks)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._downloads.closed()

    def _read_chunk(self, index: int, start: int, stop: int) -> bytes:
        key, offset = (self._identity, index), index * CHUNK_BYTES
        inflate = partial(self._inflate, index)
        return self._downloads.read(key, inflate, max(start - offset, 0), stop - offset)

    def _inflate(self, index: int) -> bytes:
        try:
            with self._lock:
                data, crc = self._inflater.chunk(index)
        except zlib.error as error:
            raise damaged(self.href, str(error)) from None
        self._check(index * CHUNK_BYTES + len(data), crc)
        return data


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
