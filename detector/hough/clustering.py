"""Step 1: group the grey levels into classes. The darkest class is shadow."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from detector.classical.histograms import LEVELS
from detector.types import Array

SMOOTHING = 2.0
NARROWEST = 24
WIDEST = 64


def class_borders(counts: Array) -> list[int]:
    """The first level of each class, then one past the last (section 2).

    Each peak of the histogram starts as a class, bounded by the valleys beside it. Classes that
    span too few levels are merged, and those that span too many are split.
    """
    borders = split_wide(merge_narrow(valleys(counts), counts))
    # Local contrast blurs the valley between shadows and dark roofs, which would merge the two.
    return [0, NARROWEST, *borders[1:]] if borders[1] >= 2 * NARROWEST else borders


def valleys(counts: Array) -> list[int]:
    """The ends of the histogram, and the middle of each dip between two of its peaks."""
    slopes = np.sign(np.diff(gaussian_filter1d(counts.astype(float), SMOOTHING, mode="constant")))
    turns = np.flatnonzero(slopes)
    dips = [(a + b + 1) // 2 for a, b in pairwise(turns.tolist()) if slopes[a] < 0 < slopes[b]]
    return [0, *dips, len(counts)]


def merge_narrow(borders: list[int], counts: Array) -> list[int]:
    """Join the narrowest class to the neighbour whose mean is closest, until none is too narrow."""
    borders = list(borders)
    while len(borders) > 2 and (spans := np.diff(borders)).min() < NARROWEST:
        sizes = np.add.reduceat(counts, borders[:-1])
        means = np.add.reduceat(counts * np.arange(len(counts)), borders[:-1]) / sizes.clip(1)
        gaps = [np.inf, *np.abs(np.diff(means)), np.inf]
        narrowest = int(spans.argmin())
        del borders[narrowest + int(gaps[narrowest + 1] < gaps[narrowest])]
    return borders


def split_wide(borders: list[int]) -> list[int]:
    """Cut each class into as few equal parts as leave none too wide."""
    cuts = (
        np.linspace(low, high, -(-(high - low) // WIDEST), endpoint=False)
        for low, high in pairwise(borders)
    )
    return [*np.concatenate(list(cuts)).astype(int).tolist(), borders[-1]]


def classify(image: Array, borders: list[int]) -> Array:
    """Each pixel's class, from 0 for the darkest."""
    return (np.digitize(np.arange(LEVELS), borders) - 1).astype(np.uint8)[image]
