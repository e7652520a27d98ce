"""Fetches the chunks of one job: each once, and ahead of its reader where that is asked for."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor

from worker.storage.ranges.cache import ChunkCache

_THREADS = 8


class Downloads:
    """The fetches of one job, for any thread. Its pool and cache last while a blob is open."""

    def __init__(self, scratch_bytes: int = 0) -> None:
        self._cache = ChunkCache(scratch_bytes)
        self._lock = threading.RLock()
        self._pool: ThreadPoolExecutor | None = None
        self._in_flight: dict[Hashable, Future[bytes]] = {}
        self._unread: dict[Hashable, None] = {}
        """What was fetched ahead and not yet read, oldest first."""
        self._open_blobs = 0

    def opened(self) -> None:
        with self._lock:
            self._open_blobs += 1

    def closed(self) -> None:
        with self._lock:
            self._open_blobs -= 1
            if not self._open_blobs:
                self._cancel()
                self._cache.clear()

    def keep(self, key: Hashable, chunk: bytes) -> None:
        with self._lock:
            if self._open_blobs:
                self._cache.put(key, chunk)

    def read(self, key: Hashable, fetch: Callable[[], bytes], start: int, stop: int) -> bytes:
        with self._lock:
            self._unread.pop(key, None)
            if (data := self._cache.read(key, start, stop)) is not None:
                return data
            # A reader does not wait in the queue, behind chunks that are needed later.
            future = self._in_flight.get(key)
            if is_ours := future is None or future.cancel():
                future = self._in_flight[key] = Future()
                future.set_running_or_notify_cancel()
        assert future is not None
        if is_ours:
            self._settle(key, fetch, future)
        return future.result()[start:stop]

    def prefetch(self, key: Hashable, fetch: Callable[[], bytes]) -> None:
        """Starts to fetch a chunk, unless that would push out of the cache one still to be read."""
        with self._lock:
            if self._cache.touch(key) or key in self._in_flight or not self._has_room():
                return
            self._unread[key] = None
            self._pool = self._pool or ThreadPoolExecutor(_THREADS, "prefetch")
            future = self._in_flight[key] = Future()
            self._pool.submit(self._fetch_ahead, key, fetch, future)

    def _has_room(self) -> bool:
        if len(self._unread) >= self._cache.capacity // 2:
            oldest = next(iter(self._unread))
            if oldest not in self._cache and oldest not in self._in_flight:  # it was never needed
                del self._unread[oldest]
        return self._open_blobs > 0 and len(self._unread) < self._cache.capacity // 2

    def _fetch_ahead(
        self, key: Hashable, fetch: Callable[[], bytes], future: Future[bytes]
    ) -> None:
        if future.set_running_or_notify_cancel():
            self._settle(key, fetch, future)

    def _settle(self, key: Hashable, fetch: Callable[[], bytes], future: Future[bytes]) -> None:
        """Fetches a chunk for those who wait for it. After a fault, a later reader tries again."""
        try:
            data = fetch()
        except BaseException as error:
            with self._lock:
                del self._in_flight[key]
                self._cancel()  # a store in trouble is not asked for all the rest
            future.set_exception(error)
            return
        with self._lock:
            del self._in_flight[key]
            self.keep(key, data)
        future.set_result(data)

    def _cancel(self) -> None:
        self._in_flight = {key: each for key, each in self._in_flight.items() if not each.cancel()}
        self._unread.clear()
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = None
