"""The 256 grey levels that the papers' thresholds are stated on, and how to split them."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Grey, Mask

LEVELS = 256


def to_levels(grey: Grey) -> Array:
    """A tile's stretched grey as bytes."""
    return cv2.convertScaleAbs(grey, alpha=LEVELS - 1)


@kernel
def histogram(image: Array, valid: Mask) -> Array:
    """How many valid pixels have each level."""
    counts = np.zeros(LEVELS, np.int64)
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            counts[image[row, column]] += valid[row, column]
    return counts


@kernel
def best_split(values: Array, counts: Array) -> int:
    """The index of the last of the rising `values` in Otsu's lower class; -1 if there is no split.

    The split leaves the least variance within the two classes, and so the most between them.
    """
    total, total_sum = counts.sum(), (values * counts).sum()
    best, best_spread = -1, 0.0
    lower, lower_sum = 0, 0.0
    for index in range(len(values)):
        lower += counts[index]
        lower_sum += values[index] * counts[index]
        if counts[index] > 0 and lower < total:
            gap = (total_sum - lower_sum) / (total - lower) - lower_sum / lower
            spread = gap * gap * lower * (total - lower)
            if spread > best_spread:
                best, best_spread = index, spread
    return best


@kernel
def otsu(counts: Array) -> int:
    """The last level of a histogram's dark class; -1 if it has fewer than two levels."""
    return best_split(np.arange(len(counts), dtype=np.float64), counts)
