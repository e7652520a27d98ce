"""Reads a deflate stream in any order, by saving the decoder's state at points along it.

The points outlive a job, because a worker opens a scene anew for each part.
"""

import threading
import zlib
from collections import OrderedDict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from worker.storage.blob import CHUNK_BYTES, Blob, Prefetching

_PIECE_BYTES = 2**15
_AHEAD_BYTES = 8 * 2**20
_LEAST_SPACING = 8  # chunks
_POINTS_A_STREAM = 256
_MOST_POINTS = 512  # of about 70 KB each

_points: OrderedDict[tuple[Hashable, int], "_DecoderState"] = OrderedDict()
_points_lock = threading.Lock()


class BlobSlice:
    """A range of a blob, such as the packed bytes of one member of a zip."""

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


@dataclass
class _DecoderState:
    """Where the decoder stands at the start of a chunk."""

    chunk: int = 0
    consumed: int = 0
    crc: int = 0
    decoder: Any = field(default_factory=lambda: zlib.decompressobj(-zlib.MAX_WBITS))

    def copy(self) -> "_DecoderState":
        return replace(self, decoder=self.decoder.copy())


class Inflater:
    """Unpacks chunks, and never more than `size` bytes. One thread may use it at a time."""

    def __init__(self, packed: BlobSlice, size: int, identity: Hashable) -> None:
        self._packed, self._size, self._identity = packed, size, identity
        self._spacing = max(_LEAST_SPACING, size // CHUNK_BYTES // _POINTS_A_STREAM)
        self._last = _DecoderState()

    def chunk(self, index: int) -> tuple[bytes, int]:
        """Returns a chunk, and the CRC of the stream up to its end. Raises `zlib.error`."""
        state = self._nearest(index).copy()  # so that a failed read spoils no kept state
        while state.chunk < index:
            self._advance(state)
        data, self._last = self._advance(state), state
        return data, state.crc

    def _nearest(self, index: int) -> _DecoderState:
        last = self._last if self._last.chunk <= index else _DecoderState()
        with _points_lock:
            for chunk in range(index - index % self._spacing, last.chunk, -self._spacing):
                if (self._identity, chunk) in _points:
                    _points.move_to_end((self._identity, chunk))
                    return _points[self._identity, chunk]
        return last

    def _advance(self, state: _DecoderState) -> bytes:
        self._packed.prefetch([(state.consumed, state.consumed + _AHEAD_BYTES)])
        data, length = bytearray(), min(CHUNK_BYTES, self._size - state.chunk * CHUNK_BYTES)
        while len(data) < length:
            piece = self._packed.read(state.consumed, state.consumed + _PIECE_BYTES)
            data += (more := state.decoder.decompress(piece, length - len(data)))
            state.consumed += len(piece) - len(state.decoder.unconsumed_tail)
            if len(data) < length and (state.decoder.eof or not (piece or more)):
                raise zlib.error("it is shorter than the zip states")
        state.chunk, state.crc = state.chunk + 1, zlib.crc32(data, state.crc)
        if state.chunk % self._spacing == 0:
            self._remember(state)
        return bytes(data)

    def _remember(self, state: _DecoderState) -> None:
        with _points_lock:
            _points[self._identity, state.chunk] = state.copy()
            if len(_points) > _MOST_POINTS:
                _points.popitem(last=False)
