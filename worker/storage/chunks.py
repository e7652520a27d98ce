"""The chunks of remote objects that one job has fetched."""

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
class _Slot:
    number: int
    """The first slots are in memory, and the others in the scratch file."""
    length: int = 0
    data: bytes = b""


class ChunkCache:
    """When it is full, the chunk that was used longest ago goes. One thread may use it at a time.

    Nothing outlives the job, so nothing goes stale. If the disk fills, it keeps to memory.
    """

    def __init__(self, scratch_bytes: int) -> None:
        self.capacity = CHUNKS_IN_MEMORY + scratch_bytes // CHUNK_BYTES
        self._slots: OrderedDict[Hashable, _Slot] = OrderedDict()
        self._file: IO[bytes] | None = None

    def __contains__(self, key: Hashable) -> bool:
        return key in self._slots

    def touch(self, key: Hashable) -> bool:
        """Whether the chunk is here. If so, it counts as just used."""
        if key in self._slots:
            self._slots.move_to_end(key)
        return key in self._slots

    def read(self, key: Hashable, start: int, stop: int) -> bytes | None:
        if not self.touch(key):
            return None
        slot = self._slots[key]
        if self._file is None or slot.number < CHUNKS_IN_MEMORY:
            return slot.data[start:stop]
        try:
            return os.pread(self._file.fileno(), min(stop, slot.length) - start, _at(slot) + start)
        except OSError:
            self._stop_using_disk()
            return None

    def put(self, key: Hashable, data: bytes) -> None:
        if self.touch(key):
            return
        is_full = len(self._slots) >= self.capacity
        slot = self._slots.popitem(last=False)[1] if is_full else _Slot(len(self._slots))
        try:
            self._fill(slot, data)
            self._slots[key] = slot
        except OSError:
            self._stop_using_disk()
            self.put(key, data)

    def clear(self) -> None:
        self._slots.clear()
        if self._file:
            self._file.close()
        self._file = None

    def _fill(self, slot: _Slot, data: bytes) -> None:
        slot.length = len(data)
        if slot.number < CHUNKS_IN_MEMORY:
            slot.data = data
            return
        self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (see `clear`)
        if os.pwrite(self._file.fileno(), data, _at(slot)) < len(data):
            raise OSError("the disk is full")

    def _stop_using_disk(self) -> None:
        """The job's results need the space more."""
        logging.getLogger(__name__).warning("scratch space failed: imagery may be fetched twice")
        self.clear()
        self.capacity = CHUNKS_IN_MEMORY


def chunks_of(start: int, stop: int) -> range:
    """The chunks that hold a range of bytes."""
    return range(start // CHUNK_BYTES, -(-stop // CHUNK_BYTES) if start < stop else 0)


def _at(slot: _Slot) -> int:
    return (slot.number - CHUNKS_IN_MEMORY) * CHUNK_BYTES
