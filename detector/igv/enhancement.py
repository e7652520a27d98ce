"""Step 1: flatten roofs without blurring their edges."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array

RADIUS = 2
DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1))
"""The (row, column) step along each line through the window. The first wins a tie."""


def enhance(image: Array) -> Array:
    """Open, then close, along each pixel's most even direction (section II-A).

    Of the four lines through a 5 x 5 window, the one with the least variance runs along an edge,
    not across it. Filtering on that line removes specks and leaves the edge where it was.
    """
    padded = cv2.copyMakeBorder(image, RADIUS, RADIUS, RADIUS, RADIUS, cv2.BORDER_REPLICATE)
    enhanced = np.empty_like(image)
    least = np.full(image.shape, np.iinfo(np.int32).max, np.int32)
    for down, right in DIRECTIONS:
        line = _line(down, right)
        opened = cv2.morphologyEx(image, cv2.MORPH_OPEN, line)
        filtered = cv2.morphologyEx(opened, cv2.MORPH_CLOSE, line)
        _take_where_most_even(padded, down, right, filtered, least, enhanced)
    return enhanced


def _line(down: int, right: int) -> Array:
    line = np.zeros((2 * RADIUS + 1, 2 * RADIUS + 1), np.uint8)
    steps = np.arange(-RADIUS, RADIUS + 1)
    line[RADIUS + steps * down, RADIUS + steps * right] = 1
    return line


@kernel
def _take_where_most_even(
    padded: Array, down: int, right: int, filtered: Array, least: Array, enhanced: Array
) -> None:
    """Works on whole rows, which the compiler turns into vector instructions."""
    height, width = enhanced.shape
    sums, squares = np.empty(width, np.int32), np.empty(width, np.int32)
    for row in range(height):
        sums[:], squares[:] = 0, 0
        for step in range(-RADIUS, RADIUS + 1):
            values = padded[row + RADIUS + step * down, RADIUS + step * right :]
            for column in range(width):
                value = np.int32(values[column])
                sums[column] += value
                squares[column] += value * value
        row_least, row_filtered, row_enhanced = least[row], filtered[row], enhanced[row]
        for column in range(width):
            spread = np.int32((2 * RADIUS + 1) * squares[column] - sums[column] * sums[column])
            old, new = row_enhanced[column], row_filtered[column]
            row_enhanced[column] = new if spread < row_least[column] else old
            row_least[column] = min(spread, row_least[column])
