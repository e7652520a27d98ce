"""An object behind a network, read in chunks."""

import hashlib
from collections.abc import Callable, Iterable
from functools import partial

from worker.storage.blob import CHUNK_BYTES, ByteRange, changed, failed
from worker.storage.chunks import chunks_of
from worker.storage.downloads import Downloads

_MOST_CHUNKS_AHEAD = 8


class RemoteBlob:
    """It fails rather than mix the bytes of two versions.

    It reads ahead where it is told to. Until it is told, it guesses from reads that come in order.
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
        self._head_digest = hashlib.sha256(first.data).hexdigest()
        self._fetch, self._downloads, self._count = fetch, downloads, count
        self._is_open, self._guesses = True, True
        self._last_chunk, self._run = -2, 0
        head = self._checked(first, 0)
        downloads.opened()
        downloads.keep(self._key(0), head)

    def read(self, start: int, stop: int) -> bytes:
        chunks = self._chunks(start, stop)
        self._prefetch(chunks[1:])
        return b"".join(self._read_chunk(index, start, stop) for index in chunks)

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        self._guesses = False
        self._prefetch(dict.fromkeys(index for each in ranges for index in self._chunks(*each)))

    def version(self) -> str:
        return f"{self.size} {self._tag} {self._head_digest}"

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._downloads.closed()

    def _read_chunk(self, index: int, start: int, stop: int) -> bytes:
        if self._guesses and index != self._last_chunk:
            self._guess(index)
        offset, fetch = index * CHUNK_BYTES, partial(self._download, index)
        return self._downloads.read(self._key(index), fetch, max(start - offset, 0), stop - offset)

    def _guess(self, index: int) -> None:
        """The longer the reads have come in order, the further ahead it goes."""
        self._run = self._run + 1 if index == self._last_chunk + 1 else 0
        self._last_chunk = index
        start, ahead = (index + 1) * CHUNK_BYTES, min(2 * self._run, _MOST_CHUNKS_AHEAD)
        self._prefetch(self._chunks(start, start + ahead * CHUNK_BYTES))

    def _prefetch(self, chunks: Iterable[int]) -> None:
        for index in chunks:
            self._downloads.prefetch(self._key(index), partial(self._download, index))

    def _chunks(self, start: int, stop: int) -> range:
        return chunks_of(start, min(stop, self.size))

    def _key(self, index: int) -> tuple[str, str, int]:
        return self.href, self.version(), index

    def _download(self, index: int) -> bytes:
        start = index * CHUNK_BYTES
        return self._checked(self._fetch(start, min(start + CHUNK_BYTES, self.size)), start)

    def _checked(self, found: ByteRange, start: int) -> bytes:
        if (found.size, found.tag) != (self.size, self._tag):
            raise changed(self.href)
        if len(found.data) != min(CHUNK_BYTES, self.size - start):
            raise failed(self.href, "the server sent other bytes than were asked for")
        self._count(len(found.data))
        return found.data
