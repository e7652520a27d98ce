"""Step 2: the internal gray variance, low on a roof and high along its edge."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Grey

WINDOW = 5
_STEP_VARIANCE = 6
"""Of ten pixels at 0 and fifteen at 1."""


def internal_gray_variance(image: Array) -> Grey:
    """The sum of squared deviations from the mean of each 5 x 5 window (section II-B)."""
    rim = WINDOW // 2
    return _deviations(cv2.copyMakeBorder(image, rim, rim, rim, rim, cv2.BORDER_REPLICATE))


def step_heights(variance: Grey) -> Array:
    """The height, in levels, of the straight step that would give each window its variance."""
    return cv2.convertScaleAbs(np.sqrt(variance), alpha=1 / np.sqrt(_STEP_VARIANCE))


@kernel
def _deviations(padded: Array) -> Grey:
    """Sums columns, then rows, in whole numbers: an even window gives exactly zero."""
    height, width = padded.shape[0] - WINDOW + 1, padded.shape[1] - WINDOW + 1
    variance = np.empty((height, width), np.float32)
    sums, squares = np.empty(padded.shape[1], np.int32), np.empty(padded.shape[1], np.int32)
    for row in range(height):
        sums[:], squares[:] = 0, 0
        for step in range(WINDOW):
            values = padded[row + step]
            for column in range(len(values)):
                value = np.int32(values[column])
                sums[column] += value
                squares[column] += value * value
        for column in range(width):
            total, total_square = 0, 0
            for step in range(WINDOW):
                total += sums[column + step]
                total_square += squares[column + step]
            variance[row, column] = np.int32(WINDOW**2 * total_square - total * total) / WINDOW**2
    return variance
