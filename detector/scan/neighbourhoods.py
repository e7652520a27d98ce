"""Counts, weighted means and quantiles over the neighbourhood of each cell."""

from functools import cache

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Mask


def local_count(mask: Mask, height: int, width: int) -> Array:
    """Of the true values in the box around each."""
    image = np.ascontiguousarray(mask).view(np.uint8)
    return cv2.boxFilter(
        image, cv2.CV_32S, (width, height), normalize=False, borderType=cv2.BORDER_CONSTANT
    )


def local_mean(values: Array, weights: Array, radius: int) -> Array:
    """Near cells weigh more. It is zero where nothing within `radius` has weight."""
    return _total(values * weights, radius) / np.maximum(_total(weights, radius), 1e-30)


def local_quantile(values: Array, weights: Array, radius: int, share: float) -> Array:
    """The value under which `share` of the neighbourhood's weight lies."""
    needed = np.pad(_total(weights, radius) * np.float32(share), radius)
    found, waiting = np.zeros_like(needed), weights > 0
    # The lowest few cells settle most neighbourhoods, and the rest then need not even be sorted.
    for part in (2.5 * share, 0.3, 1):
        if (cells := np.flatnonzero(waiting)).size:
            levels = values.take(cells)
            highest = np.partition(levels, at := int(min(part, 1) * (cells.size - 1)))[at]
            cells = cells[levels <= highest]
            order = cells[np.argsort(values.take(cells), kind="stable")]
            _give(values, weights, order, _taper(radius), needed, found)
            waiting &= (values > highest) & _is_near(needed > 0, radius)
    return found[radius:-radius, radius:-radius]


def _is_near(padded: Mask, radius: int) -> Mask:
    near = cv2.dilate(padded.view(np.uint8), np.ones((2 * radius + 1,) * 2, np.uint8))
    return near[radius:-radius, radius:-radius].view(bool)


@cache
def _taper(radius: int) -> Array:
    return np.bartlett(2 * radius + 3)[1:-1].astype(np.float32)


def _total(values: Array, radius: int) -> Array:
    taper = _taper(radius)
    return cv2.sepFilter2D(values, -1, taper, taper, borderType=cv2.BORDER_CONSTANT)


@kernel
def _give(
    values: Array, weights: Array, order: Array, taper: Array, needed: Array, found: Array
) -> None:
    """From the lowest up, each cell gives its weight to those neighbours that still need some."""
    # Flat and unsigned, so that numba makes no views and checks for no negative index.
    needs, results, side = needed.ravel(), found.ravel(), np.uint64(len(taper))
    for cell in order:
        row, column = divmod(cell, values.shape[1])
        value, weight = values[row, column], weights[row, column]
        for i in range(len(taper)):
            first, share = np.uint64((row + i) * needed.shape[1] + column), weight * taper[i]
            for j in range(side):
                results[first + j] = value if needs[first + j] > 0 else results[first + j]
                needs[first + j] -= share * taper[j]
