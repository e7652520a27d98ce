"""Weighted means and quantiles over the neighbourhood of each cell."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array


def local_mean(values: Array, weights: Array, radius: int) -> Array:
    """Near cells weigh more. It is zero where nothing within `radius` has weight."""
    return _total(values * weights, radius) / np.maximum(_total(weights, radius), 1e-30)


def local_quantile(values: Array, weights: Array, radius: int, share: float) -> Array:
    """The value under which `share` of the neighbourhood's weight lies."""
    needed = np.pad(_total(weights, radius) * np.float32(share), radius)
    order = np.argsort(values, axis=None, kind="stable")
    return _quantile(values, weights, order, _taper(radius), needed)[radius:-radius, radius:-radius]


def _taper(radius: int) -> Array:
    return np.bartlett(2 * radius + 3)[1:-1].astype(np.float32)


def _total(values: Array, radius: int) -> Array:
    taper = _taper(radius)
    return cv2.sepFilter2D(values, -1, taper, taper, borderType=cv2.BORDER_CONSTANT)


@kernel
def _quantile(values: Array, weights: Array, order: Array, taper: Array, needed: Array) -> Array:
    """From the lowest up, each cell gives its weight to those neighbours that still need some."""
    found, side = np.zeros_like(needed), len(taper)
    for cell in order:
        row, column = divmod(cell, values.shape[1])
        value, weight = values[row, column], weights[row, column]
        for i in range(side if weight > 0 else 0):
            needs, results = needed[row + i, column:], found[row + i, column:]
            for j in range(side):
                results[j] = value if needs[j] > 0 else results[j]
                needs[j] -= weight * taper[i] * taper[j]
    return found
