"""A range of a blob, as a blob of its own."""

from collections.abc import Iterable

from worker.storage.blob import Blob, Prefetching


class BlobSlice:
    def __init__(self, whole: Blob, offset: int, size: int, owner: object) -> None:
        """`owner` keeps `whole` open for as long as it lives."""
        self._whole, self._offset, self._size, self._owner = whole, offset, size, owner
        self._prefetching = whole if isinstance(whole, Prefetching) else None

    def read(self, start: int, stop: int) -> bytes:
        return self._whole.read(*self._in_whole(start, stop))

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        if self._prefetching:
            self._prefetching.prefetch(self._in_whole(*each) for each in ranges)

    def _in_whole(self, start: int, stop: int) -> tuple[int, int]:
        return self._offset + start, self._offset + min(stop, self._size)
