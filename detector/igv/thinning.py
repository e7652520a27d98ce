"""Step 6: thin the edges to lines, and drop the short ones."""

import numpy as np

from detector.classical.regions import label
from detector.jit import kernel
from detector.types import Array, Mask

NEIGHBOURS = ((0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1))
"""Anticlockwise from the east. Neighbour `i` is bit `i` of a pixel's pattern."""


def thin(edges: Mask) -> Mask:
    """Peel edges to 8-connected lines one pixel wide (section II-F), by Guo and Hall's rules."""
    padded = np.pad(edges, 1).view(np.uint8)
    steps = np.array([down * padded.shape[1] + right for down, right in NEIGHBOURS])
    _peel(padded.ravel(), np.flatnonzero(padded), steps, _REMOVABLE)
    return padded[1:-1, 1:-1].astype(np.bool_)


def drop_short(lines: Mask, shortest_px: float) -> Mask:
    """Remove the connected lines of fewer than `shortest_px` pixels (section II-F)."""
    numbers = label(lines, connectivity=8)[lines]
    long = np.zeros_like(lines)
    long[lines] = np.bincount(numbers)[numbers] >= shortest_px
    return long


def _is_removable(pattern: int, turn: int) -> bool:
    """Whether a pixel joins nothing, ends no line, and lies on the side that this turn peels."""
    x = [bool(pattern >> (bit + 4 * turn) % 8 & 1) for bit in range(9)]
    sides = (0, 2, 4, 6)
    crossings = sum(not x[i] and (x[i + 1] or x[i + 2]) for i in sides)
    pairs = min(sum(x[i] or x[i + 1] for i in sides), sum(x[i + 1] or x[i + 2] for i in sides))
    return crossings == 1 and 2 <= pairs <= 3 and not ((x[1] or x[2] or not x[7]) and x[0])


_REMOVABLE = np.array([[_is_removable(pattern, turn) for pattern in range(256)] for turn in (0, 1)])


@kernel
def _peel(image: Array, pixels: Array, steps: Array, removable: Array) -> None:
    """Keeps each pixel's pattern, and looks again only at those whose pattern has changed."""
    patterns = np.zeros(len(image), np.uint8)
    for pixel in pixels:
        for bit in range(8):
            patterns[pixel] |= image[pixel + steps[bit]] << bit
    turns_due = np.zeros(len(image), np.uint8)
    turns_due[pixels] = 2
    doomed = np.empty_like(pixels)
    waiting, turn = len(pixels), 0
    while waiting:
        kept, removed = 0, 0
        for pixel in pixels[:waiting]:
            remove = removable[turn, patterns[pixel]]
            turns_due[pixel] -= 1
            image[pixel] = not remove
            doomed[removed] = pixels[kept] = pixel
            removed += remove
            kept += (turns_due[pixel] > 0) & (not remove)
        for pixel in doomed[:removed]:
            for bit in range(8):
                neighbour = pixel + steps[bit]
                patterns[neighbour] &= ~(1 << (bit + 4) % 8)
                if image[neighbour] and turns_due[neighbour] == 0:
                    pixels[kept] = neighbour
                    kept += 1
                turns_due[neighbour] = 2
        waiting, turn = kept, 1 - turn
