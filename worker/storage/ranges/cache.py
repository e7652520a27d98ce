"""Keeps the chunks that one job has fetched, in memory and in a scratch file."""

import logging
import os
import tempfile
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import IO

from worker.storage.blob import CHUNK_BYTES

CHUNKS_IN_MEMORY = 32


@dataclass
class _CachedChunk:
    slot: int
    """The first slots are in memory, and the others in the scratch file."""
    length: int = 0
    data: bytes = b""

    @property
    def offset(self) -> int:
        return (self.slot - CHUNKS_IN_MEMORY) * CHUNK_BYTES


class ChunkCache:
    """A cache that drops the chunk used longest ago. One thread may use it at a time.

    Nothing outlives the job, so nothing goes stale. If the disk fills, it uses only memory.
    """

    def __init__(self, scratch_bytes: int) -> None:
        self.capacity = CHUNKS_IN_MEMORY + scratch_bytes // CHUNK_BYTES
        self._chunks: OrderedDict[Hashable, _CachedChunk] = OrderedDict()
        self._file: IO[bytes] | None = None

    def __contains__(self, key: Hashable) -> bool:
        return key in self._chunks

    def touch(self, key: Hashable) -> bool:
        """Marks a chunk as just used, and returns whether it is here."""
        if key in self._chunks:
            self._chunks.move_to_end(key)
        return key in self._chunks

    def read(self, key: Hashable, start: int, stop: int) -> bytes | None:
        if not self.touch(key):
            return None
        chunk = self._chunks[key]
        if self._file is None or chunk.slot < CHUNKS_IN_MEMORY:
            return chunk.data[start:stop]
        try:
            length = min(stop, chunk.length) - start
            return os.pread(self._file.fileno(), length, chunk.offset + start)
        except OSError:
            self._stop_using_disk()
            return None

    def put(self, key: Hashable, data: bytes) -> None:
        if self.touch(key):
            return
        is_full = len(self._chunks) >= self.capacity
        chunk = self._chunks.popitem(last=False)[1] if is_full else _CachedChunk(len(self._chunks))
        try:
            self._fill(chunk, data)
            self._chunks[key] = chunk
        except OSError:
            self._stop_using_disk()
            self.put(key, data)

    def clear(self) -> None:
        self._chunks.clear()
        if self._file:
            self._file.close()
        self._file = None

    def _fill(self, chunk: _CachedChunk, data: bytes) -> None:
        chunk.length = len(data)
        if chunk.slot < CHUNKS_IN_MEMORY:
            chunk.data = data
            return
        self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (see `clear`)
        if os.pwrite(self._file.fileno(), data, chunk.offset) < len(data):
            raise OSError("the disk is full")

    def _stop_using_disk(self) -> None:
        """Frees the scratch file, since the job's results need the space more."""
        logging.getLogger(__name__).warning("scratch space failed: imagery may be fetched twice")
        self.clear()
        self.capacity = CHUNKS_IN_MEMORY
