"""The few squares that the network is compiled for, and how they cover a picture of any shape.

A network that takes any shape is half as fast on small windows, and its memory grows with each.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import cv2

from detector.scan.tiling import CELL_PX, MARGIN_PX
from detector.types import Array, Grey

SIDES_PX = (96, 192, 384, 592, 768, 1024, 1184)
"""The squares' sides, of which the last is a usual tile with its margins."""
_OVERLAP_PX = 2 * MARGIN_PX


class Span(NamedTuple):
    """A square's place along one axis."""

    seen: slice
    kept: slice
    """Counted from the start of what is seen."""

    def kept_at(self, stride: int) -> slice:
        return slice(self.kept.start // stride, -(-self.kept.stop // stride))


@lru_cache(4096)
def cheapest_side(shape: tuple[int, ...]) -> int:
    return min(reversed(SIDES_PX), key=lambda side: _pixels(shape, side))


def cost(shape: tuple[int, ...]) -> float:
    """How many pixels the network is run on, to cover a picture of this shape."""
    return _pixels(shape, cheapest_side(shape))


def spans(length: int, side: int) -> list[Span]:
    """Spreads overlapping squares evenly along an axis. Each keeps its half of an overlap."""
    count, spare_cells = int(_count(length, side)), math.ceil((length - side) / CELL_PX)
    starts = [0] + [index * spare_cells // (count - 1) * CELL_PX for index in range(1, count)]
    seams = [0, *((a + b + side) // 2 for a, b in pairwise(starts)), length]
    return [
        Span(slice(start, start + side), slice(first - start, last - start))
        for start, (first, last) in zip(starts, pairwise(seams), strict=True)
    ]


def padded(grey: Grey, side: int) -> Grey:
    """Pads a picture to a square by mirroring, which gives fewer false roofs than a plain grey."""
    below, beside = (max(side - length, 0) for length in grey.shape)
    if not below and not beside:
        return grey
    padded: Array = cv2.copyMakeBorder(grey, 0, below, 0, beside, cv2.BORDER_REFLECT)
    return padded


def _pixels(shape: tuple[int, ...], side: int) -> float:
    return math.prod(_count(length, side) * side for length in shape)


def _count(length: int, side: int) -> float:
    if length <= side:
        return 1
    step = side - _OVERLAP_PX
    return math.ceil((length - _OVERLAP_PX) / step) if step > 0 else math.inf
