"""Statistics of each small square of a picture, from which contrast and cloud are judged."""

import math
from typing import Any, NamedTuple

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


def full_scale(brightest: float, dtype: np.dtype[Any]) -> float:
    """Guesses the sensor's greatest value: the least of the usual ones that the picture fits."""
    usual = [2047, 4095, 16383, 65535]
    if dtype.itemsize == 1:
        usual = [255]
    elif dtype.kind == "f":
        usual = [1, 255, *usual]
    return next((scale for scale in usual if brightest <= scale + 1), brightest)


def measure_cells(values: Array, valid: Mask) -> Array:
    """The planes of `Cells`, stacked. Cells start at the picture's top left corner."""
    if any(padding := [-side % CELL_PX for side in values.shape]):
        widths = [(0, each) for each in padding]
        values, valid = np.pad(values, widths, "symmetric"), np.pad(valid, widths, "symmetric")
    return _measure(np.array(values, np.float32, order="C"), np.array(valid, order="C"))


@kernel
def _measure(values: Grey, valid: Mask) -> Array:
    """A row of cells is first summed down its columns, in loops that the compiler vectorises."""
    planes = np.zeros((7, values.shape[0] // CELL_PX, values.shape[1] // CELL_PX), np.float32)
    means = np.empty((_PAIRS, values.shape[1] // 2), np.float32)
    for row in range(planes.shape[1]):
        band = slice(row * CELL_PX, (row + 1) * CELL_PX)
        counts, totals, noises, lows, highs = _levels(values[band], valid[band], means)
        (pairs, textures), (across, down) = _textures(means), _steps(means)
        for column in range(planes.shape[2]):
            first, last = column * _PAIRS, (column + 1) * _PAIRS
            count = _sum(counts, first, last)
            if 2 * count >= _PAIRS**2:
                found = (
                    1.0,
                    -_greatest(lows, first, last),
                    _greatest(highs, first, last),
                    _sum(totals, first, last) / count,
                    (_sum(noises, first, last) / count) ** 2 / 2,
                    (_sum(textures, first, last - 1) / max(_sum(pairs, first, last - 1), 1)) ** 2,
                    max(_greatest(across, first, last - 2), _greatest(down, first, last)),
                )
                for plane, value in enumerate(found):
                    planes[plane, row, column] = value
    return planes


@kernel
def _levels(values: Grey, valid: Mask, means: Grey) -> tuple[Array, Array, Array, Array, Array]:
    """Fills in the means of four pixels: NaN unless all are valid, and so never the greater."""
    width = means.shape[1]
    counts, totals, noises = np.zeros(width), np.zeros(width), np.zeros(width)
    lows, highs = np.full(width, -np.inf, np.float32), np.full(width, -np.inf, np.float32)
    roots = np.empty(width, np.float32)
    for i in range(_PAIRS):
        upper, lower, row = values[2 * i], values[2 * i + 1], means[i]
        has_upper, has_lower = valid[2 * i], valid[2 * i + 1]
        for x in range(width):
            a, b, c, d = upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]
            has = has_upper[2 * x] & has_upper[2 * x + 1] & has_lower[2 * x] & has_lower[2 * x + 1]
            row[x] = (a + b + c + d) * np.float32(0.25) if has else np.float32(np.nan)
            roots[x] = math.sqrt(abs(a - b - c + d))
        for x in range(width):
            mean, root = row[x], roots[x]
            has = not math.isnan(mean)
            counts[x] += has
            totals[x] += mean if has else 0.0
            noises[x] += root if has else 0.0
        for x in range(width):
            lows[x], highs[x] = max(lows[x], -row[x]), max(highs[x], row[x])
    return counts, totals, noises, lows, highs


@kernel
def _textures(means: Grey) -> tuple[Array, Array]:
    """Roots are averaged and then squared, so that a few large differences count for little."""
    counts, totals = np.zeros(means.shape[1] - 1), np.zeros(means.shape[1] - 1)
    for i in range(_PAIRS - 1):
        upper, lower = means[i], means[i + 1]
        for x in range(len(counts)):
            root = math.sqrt(abs(upper[x] - lower[x] - upper[x + 1] + lower[x + 1]))
            counts[x] += not math.isnan(root)
            totals[x] += 0.0 if math.isnan(root) else root
    return counts, totals


@kernel
def _steps(means: Grey) -> tuple[Grey, Grey]:
    across, down = np.zeros(means.shape[1] - 2, np.float32), np.zeros(means.shape[1], np.float32)
    for i in range(_PAIRS):
        row = means[i]
        for x in range(len(across)):
            across[x] = max(across[x], abs(row[x] - row[x + 2]))
    for i in range(_PAIRS - 2):
        upper, lower = means[i], means[i + 2]
        for x in range(len(down)):
            down[x] = max(down[x], abs(upper[x] - lower[x]))
    return across, down


@kernel
def _greatest(values: Grey, first: int, last: int) -> float:
    greatest = -np.inf
    for x in range(first, last):
        greatest = max(greatest, values[x])
    return greatest


@kernel
def _sum(values: Array, first: int, last: int) -> float:
    total = 0.0
    for x in range(first, last):
        total += values[x]
    return total
