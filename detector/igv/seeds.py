"""Step 3: the centres of the clusters, found among grey levels and carried over to variances."""

import numpy as np

from detector.classical.histograms import LEVELS, histogram
from detector.jit import kernel
from detector.types import Array, Grey, Mask

HOMOGENEITY = 2.8
"""The paper's T1, in grey levels."""
GAUSSIAN_MULTIPLIER = 3
"""The paper's v."""


def grey_seeds(counts: Array) -> Array:
    """The modes of a histogram's homogeneous parts, rising (section II-C, algorithm A).

    A part whose deviation about its mode is too wide loses the band around that mode, and what is
    left on each side is treated alike. Where the band would swallow the whole part, as it does on
    a stretched image, the part is split at the mode.
    """
    seeds, parts = [], [(0, len(counts))]
    while parts:
        low, high = parts.pop()
        part = counts[low:high]
        if not part.any():
            continue
        mode = low + int(part.argmax())
        seeds.append(mode)
        deviation = np.sqrt(part @ (np.arange(low, high) - mode) ** 2 / part.sum())
        if deviation > HOMOGENEITY:
            band = int(GAUSSIAN_MULTIPLIER * deviation)
            if part.sum() == counts[max(mode - band, low) : min(mode + band + 1, high)].sum():
                band = 0
            parts += [(low, max(mode - band, low)), (mode + band + 1, high)]
    return np.sort(np.array(seeds, np.int64))


def variance_seeds(enhanced: Array, variance: Grey, valid: Mask) -> Array:
    """The mean variance of the pixels at each grey seed, rising (section II-C, algorithm B)."""
    counts = histogram(enhanced, valid)
    seeds = grey_seeds(counts)
    return np.unique(_sums_by_level(enhanced, variance, valid)[seeds] / counts[seeds])


@kernel
def _sums_by_level(enhanced: Array, variance: Grey, valid: Mask) -> Array:
    sums = np.zeros(LEVELS)
    for row in range(enhanced.shape[0]):
        for column in range(enhanced.shape[1]):
            if valid[row, column]:
                sums[enhanced[row, column]] += variance[row, column]
    return sums
