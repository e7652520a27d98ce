"""Blobs that are read in chunks through a job's `Downloads`."""

import gzip
import hashlib
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import IO

from worker.common.errors import InvalidInputError
from worker.storage import hrefs
from worker.storage.blob import (
    CHUNK_BYTES,
    Blob,
    BlobStream,
    ByteRange,
    FileBlob,
    changed,
    failed,
    spool,
)
from worker.storage.ranges.downloads import Downloads

_MOST_CHUNKS_AHEAD = 8


def open_remote(
    href: str,
    first: ByteRange | IO[bytes],
    fetch: Callable[[int, int], ByteRange],
    downloads: Downloads,
    download_limit: int,
    count: Callable[[int], None] = lambda _: None,
) -> Blob:
    """Opens an object from a store's first answer: a chunk of it, or a scratch file of all of it.

    An object that is stored with `Content-Encoding: gzip` is unpacked into a scratch file.
    """
    if not isinstance(first, ByteRange):
        return FileBlob(href, first, count)
    blob = RemoteBlob(href, first, fetch, downloads, count)
    if first.encoding.lower() != "gzip" or not first.data.startswith(b"\x1f\x8b"):
        return blob
    with closing(blob):
        return FileBlob(href, spool(_gunzipped(blob), href, download_limit), lambda _: None)


def _gunzipped(blob: Blob) -> Iterator[bytes]:
    try:
        with gzip.open(BlobStream(blob)) as file:
            yield from iter(partial(file.read, CHUNK_BYTES), b"")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        detail = f"{hrefs.shown(blob.href)} is damaged: its gzip encoding is broken ({error})"
        raise InvalidInputError("corrupt_raster", detail) from None


class ChunkedBlob:
    """Serves any range from cached chunks. A subclass says how a chunk is made."""

    def __init__(self, href: str, size: int, identity: Hashable, downloads: Downloads) -> None:
        """`identity` tells this content from any other in the cache."""
        self.href, self.size, self._identity = href, size, identity
        self._downloads, self._is_open = downloads, True
        downloads.opened()

    def read(self, start: int, stop: int) -> bytes:
        return b"".join(self._read_chunk(index, start, stop) for index in self._chunks(start, stop))

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._downloads.closed()

    def _make_chunk(self, index: int) -> bytes:
        raise NotImplementedError

    def _read_chunk(self, index: int, start: int, stop: int) -> bytes:
        key, offset = (self._identity, index), index * CHUNK_BYTES
        make = partial(self._make_chunk, index)
        return self._downloads.read(key, make, max(start - offset, 0), stop - offset)

    def _chunks(self, start: int, stop: int) -> range:
        stop = min(stop, self.size)
        return range(start // CHUNK_BYTES, -(-stop // CHUNK_BYTES) if start < stop else 0)


class RemoteBlob(ChunkedBlob):
    """An object in a bucket or on the web. It fails rather than mix the bytes of two versions.

    It reads ahead where `prefetch` says. Until that is called, it reads ahead of reads in order.
    """

    def __init__(
        self,
        href: str,
        first: ByteRange,
        fetch: Callable[[int, int], ByteRange],
        downloads: Downloads,
        count: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.href, self.size, self._tag = href, first.size, first.tag
        self._version = f"{first.size} {first.tag} {hashlib.sha256(first.data).hexdigest()}"
        self._fetch, self._count = fetch, count
        self._guesses, self._last_chunk, self._run = True, -2, 0
        head = self._checked(first, 0)
        super().__init__(href, first.size, (href, self._version), downloads)
        downloads.keep((self._identity, 0), head)

    def read(self, start: int, stop: int) -> bytes:
        self._prefetch(self._chunks(start, stop)[1:])
        return super().read(start, stop)

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        self._guesses = False
        self._prefetch(dict.fromkeys(index for each in ranges for index in self._chunks(*each)))

    def version(self) -> str:
        return self._version

    def _read_chunk(self, index: int, start: int, stop: int) -> bytes:
        if self._guesses and index != self._last_chunk:
            self._guess(index)
        return super()._read_chunk(index, start, stop)

    def _guess(self, index: int) -> None:
        """Fetches the next chunks: the more of them, the longer the reads have come in order."""
        self._run = self._run + 1 if index == self._last_chunk + 1 else 0
        self._last_chunk = index
        start, ahead = (index + 1) * CHUNK_BYTES, min(2 * self._run, _MOST_CHUNKS_AHEAD)
        self._prefetch(self._chunks(start, start + ahead * CHUNK_BYTES))

    def _prefetch(self, chunks: Iterable[int]) -> None:
        for index in chunks:
            self._downloads.prefetch((self._identity, index), partial(self._make_chunk, index))

    def _make_chunk(self, index: int) -> bytes:
        start = index * CHUNK_BYTES
        return self._checked(self._fetch(start, min(start + CHUNK_BYTES, self.size)), start)

    def _checked(self, found: ByteRange, start: int) -> bytes:
        if (found.size, found.tag) != (self.size, self._tag):
            raise changed(self.href)
        if len(found.data) != min(CHUNK_BYTES, self.size - start):
            raise failed(self.href, "the server sent other bytes than were asked for")
        self._count(len(found.data))
        return found.data
