"""An object behind a network, read in chunks."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable

from worker.storage.blob import CHUNK_BYTES, ByteRange, changed, failed

_CACHED_CHUNKS = 64
_CHUNKS_AHEAD = 4


class ChunkCache:
    """The chunks that one job read last. Nothing outlives the job, so nothing goes stale."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[tuple[str, int], bytes] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, href: str, index: int) -> bytes | None:
        with self._lock:
            if (chunk := self._chunks.get((href, index))) is not None:
                self._chunks.move_to_end((href, index))
            return chunk

    def put(self, href: str, index: int, data: bytes) -> None:
        with self._lock:
            for step, start in enumerate(range(0, len(data), CHUNK_BYTES)):
                self._chunks[href, index + step] = data[start : start + CHUNK_BYTES]
            while len(self._chunks) > _CACHED_CHUNKS:
                self._chunks.popitem(last=False)


class RemoteBlob:
    """An object read in whole chunks. It fails rather than mix the bytes of two versions."""

    def __init__(
        self,
        href: str,
        first: ByteRange,
        fetch: Callable[[int, int], ByteRange],
        cache: ChunkCache,
        count: Callable[[int], None],
    ) -> None:
        self.href = href
        self.size = first.size
        self._tag = first.tag
        self._head_digest = hashlib.sha256(first.data).hexdigest()
        self._fetch = fetch
        self._cache = cache
        self._count = count
        self._next_in_order = -1
        self._keep(first, 0, CHUNK_BYTES)

    def read(self, start: int, stop: int) -> bytes:
        pieces = []
        while start < min(stop, self.size):
            index, offset = divmod(start, CHUNK_BYTES)
            pieces.append(self._chunk(index)[offset : offset + stop - start])
            start += len(pieces[-1])
        return b"".join(pieces)

    def version(self) -> str:
        return f"{self.size} {self._tag} {self._head_digest}"

    def close(self) -> None:
        pass

    def _chunk(self, index: int) -> bytes:
        if (chunk := self._cache.get(self.href, index)) is not None:
            return chunk
        chunks = _CHUNKS_AHEAD if index == self._next_in_order else 1
        self._next_in_order = index + chunks
        start, stop = index * CHUNK_BYTES, min((index + chunks) * CHUNK_BYTES, self.size)
        part = self._fetch(start, stop)
        self._keep(part, start, stop)
        return part.data[:CHUNK_BYTES]

    def _keep(self, part: ByteRange, start: int, stop: int) -> None:
        if (part.size, part.tag) != (self.size, self._tag):
            raise changed(self.href)
        if len(part.data) != min(stop, self.size) - start:
            raise failed(self.href, "the server sent other bytes than were asked for")
        self._count(len(part.data))
        self._cache.put(self.href, start // CHUNK_BYTES, part.data)
