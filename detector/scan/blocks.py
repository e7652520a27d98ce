"""Reads a scene in fixed blocks, and keeps the latest in memory.

Windows overlap, and each needs its surroundings. This way a pixel is read and resampled once, and
its value does not depend on which window asked first.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from detector.scan.cells import measure_cells
from detector.scan.tiling import Window
from detector.types import Array, Mask, Pixels, Samples

BLOCK_PX = 512
_ROWS_KEPT = 6
"""Rows of blocks in memory: enough for a row of tiles, its surroundings and the next row's top."""


class PixelBlock(NamedTuple):
    window: Window
    pixels: Samples
    cells: Array


@dataclass
class _BlockSlot:
    window: Window
    lock: threading.Lock = field(default_factory=threading.Lock)
    block: PixelBlock | None = None


class Blocks:
    def __init__(self, pixels: Pixels, width_px: int) -> None:
        self._pixels = pixels
        self._scene = Window.of(pixels)
        self._slot = lru_cache(_ROWS_KEPT * (width_px // BLOCK_PX + 3))(_BlockSlot)

    def under(self, window: Window) -> Iterator[PixelBlock]:
        """The blocks that a window touches. Those that are not in memory are read."""
        tops = range(window.top // BLOCK_PX * BLOCK_PX, window.bottom, BLOCK_PX)
        lefts = range(window.left // BLOCK_PX * BLOCK_PX, window.right, BLOCK_PX)
        for top, left in product(tops, lefts):
            slot = self._slot(Window(left, top, left + BLOCK_PX, top + BLOCK_PX) & self._scene)
            with slot.lock:
                slot.block = slot.block or self._read(slot.window)
            yield slot.block

    def _read(self, window: Window) -> PixelBlock:
        values, valid, fill = self._pixels.read(*window.slices)
        pixels = Samples(values, _compact(valid), _compact(fill))
        return PixelBlock(window, pixels, measure_cells(values, valid))


def _compact(mask: Mask) -> Mask:
    """Replaces a mask that is all of one value, as most are, by a view that takes no memory."""
    return mask if mask.any() and not mask.all() else np.broadcast_to(mask[0, 0], mask.shape)
