"""Step 4: group the pixels by their variance."""

import numpy as np

from detector.classical.histograms import LEVELS
from detector.jit import kernel
from detector.types import Array, Grey


def cluster(variance: Grey, seeds: Array) -> Array:
    """The index of each pixel's nearest seed (section II-D). A tie goes to the lower seed."""
    borders = np.full(LEVELS, np.inf)
    midpoints = (seeds[1:] + seeds[:-1]) / 2
    borders[: len(midpoints)] = midpoints
    return _count_below(variance, borders)


@kernel
def _count_below(variance: Grey, borders: Array) -> Array:
    """A binary search of fixed length, with no branch to mispredict."""
    clusters = np.empty(variance.shape, np.uint8)
    for row in range(variance.shape[0]):
        for column in range(variance.shape[1]):
            value, index = variance[row, column], np.uint64(0)
            for bit in range(7, -1, -1):
                step = np.uint64(1 << bit)
                index += step * np.uint64(borders[index + step - np.uint64(1)] < value)
            clusters[row, column] = index
    return clusters
