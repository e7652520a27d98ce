"""Statistics of each small square of a picture, from which contrast and cloud are judged."""

import math
from typing import NamedTuple

import numpy as np

from detector.jit import kernel
from detector.scan.tiling import CELL_PX
from detector.types import Array, Grey, Mask

_PAIRS = CELL_PX // 2


class Cells(NamedTuple):
    """One value a cell, in the picture's own units. All are zero where `valid` is."""

    valid: Grey
    """One where at least half of the cell is imagery."""
    low: Grey
    high: Grey
    mean: Grey
    noise: Grey
    """The usual difference between neighbouring pixels, which an edge or a slope hardly raises."""
    texture: Grey
    """The same for means of four pixels, in which there is less noise."""
    step: Grey
    """The greatest change over four pixels: large at a wall, and small on a slope."""

    def cropped(self, window: tuple[slice, slice]) -> "Cells":
        return Cells(*(plane[window] for plane in self))


def measure_cells(values: Array, valid: Mask) -> Array:
    """The planes of `Cells`, stacked. Cells start at the picture's top left corner."""
    if any(padding := [-side % CELL_PX for side in values.shape]):
        widths = [(0, each) for each in padding]
        values, valid = np.pad(values, widths, "symmetric"), np.pad(valid, widths, "symmetric")
    return _measure(np.array(values, np.float32, order="C"), np.array(valid, order="C"))


@kernel
def _measure(values: Grey, valid: Mask) -> Array:
    planes = np.zeros((7, values.shape[0] // CELL_PX, values.shape[1] // CELL_PX), np.float32)
    means = np.empty((_PAIRS, _PAIRS), np.float32)
    for row, column in np.ndindex(*planes.shape[1:]):
        count, total, noise, low, high = 0, 0.0, 0.0, np.inf, -np.inf
        for i, j in np.ndindex(_PAIRS, _PAIRS):
            y, x = row * CELL_PX + 2 * i, column * CELL_PX + 2 * j
            means[i, j] = np.nan
            if valid[y, x] & valid[y, x + 1] & valid[y + 1, x] & valid[y + 1, x + 1]:
                a, b, c, d = values[y, x], values[y, x + 1], values[y + 1, x], values[y + 1, x + 1]
                means[i, j] = mean = (a + b + c + d) / 4
                count, total = count + 1, total + mean
                low, high = min(low, mean), max(high, mean)
                noise += math.sqrt(abs(a - b - c + d))
        if 2 * count >= means.size:
            found = (
                1.0,
                low,
                high,
                total / count,
                (noise / count) ** 2 / 2,
                _texture(means),
                _step(means),
            )
            for plane, value in enumerate(found):
                planes[plane, row, column] = value
    return planes


@kernel
def _texture(means: Grey) -> float:
    """Roots are averaged and then squared, so that a few large differences count for little."""
    count, total = 0, 0.0
    for i, j in np.ndindex(_PAIRS - 1, _PAIRS - 1):
        difference = means[i, j] - means[i + 1, j] - means[i, j + 1] + means[i + 1, j + 1]
        if not np.isnan(difference):
            count, total = count + 1, total + math.sqrt(abs(difference))
    return (total / max(count, 1)) ** 2


@kernel
def _step(means: Grey) -> float:
    step = 0.0
    for i, j in np.ndindex(_PAIRS, _PAIRS - 2):
        for change in (abs(means[i, j] - means[i, j + 2]), abs(means[j, i] - means[j + 2, i])):
            step = max(step, change)  # NaN is never greater
    return step
