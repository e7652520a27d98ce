"""The few squares that the network is compiled for, and how they cover a picture of any shape.

A network that takes any shape is half as fast on small windows, and its memory grows with each.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import cv2

from detector.scan.tiling import CELL_PX, MARGIN_PX
from detector.types import Grey

SIDES_PX = (96, 192, 384, 592, 768, 1024, 1184)
"""The last is a usual tile with its margins. Each takes most of a second to compile."""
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
    """The pixels that the network is run on."""
    return _pixels(shape, cheapest_side(shape))


def spans(length: int, side: int) -> list[Span]:
    """Evenly spread, on the network's stride. Neighbours share out the ground that both see."""
    count, spare_cells = int(_count(length, side)), math.ceil((length - side) / CELL_PX)
    starts = [0] + [index * spare_cells // (count - 1) * CELL_PX for index in range(1, count)]
    seams = [0, *((a + b + side) // 2 for a, b in pairwise(starts)), length]
    return [
        Span(slice(start, start + side), slice(first - start, last - start))
        for start, (first, last) in zip(starts, pairwise(seams), strict=True)
    ]


def padded(grey: Grey, side: int) -> Grey:
    """Mirrored, which gives fewer false roofs at the edge than a plain grey does."""
    below, beside = (max(side - length, 0) for length in grey.shape)
    if not below and not beside:
        return grey
    return cv2.copyMakeBorder(grey, 0, below, 0, beside, cv2.BORDER_REFLECT)


def _pixels(shape: tuple[int, ...], side: int) -> float:
    return math.prod(_count(length, side) * side for length in shape)


def _count(length: int, side: int) -> float:
    if length <= side:
        return 1
    step = side - _OVERLAP_PX
    return math.ceil((length - _OVERLAP_PX) / step) if step > 0 else math.inf
