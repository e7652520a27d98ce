"""Statistics of each small square of a picture, from which contrast and cloud are judged."""

import math
from typing import Any, NamedTuple

import numpy as np

from detector.jit import kernel, subroutine
from detector.scan.tiling import CELL_PX, Window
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
    planes = np.zeros((len(Cells._fields), *Window.of(values).cells.shape), np.float32)
    cells, means = Cells(*planes), np.empty(np.floor_divide(values.shape, 2), np.float32)
    _levels(np.array(values, np.float32, order="C"), np.array(valid, order="C"), means, planes)
    _textures(means, cells.texture)
    _steps(means, cells.step)
    planes[:, cells.valid == 0] = 0
    return planes


# Each kernel first sums a row of cells down its columns, in loops that the compiler vectorises.


@kernel
def _levels(values: Grey, valid: Mask, means: Grey, planes: Array) -> None:
    """Fills in the first five planes, and the means of four pixels.

    A mean is NaN unless all four are valid, and so is never the greater of two.
    """
    width = means.shape[1]
    roots = np.empty(width, np.float32)
    for band in range(planes.shape[1]):
        counts, totals, noises = np.zeros(width), np.zeros(width), np.zeros(width)
        lows, highs = np.full(width, -np.inf, np.float32), np.full(width, -np.inf, np.float32)
        for i in range(band * _PAIRS, (band + 1) * _PAIRS):
            upper, lower, row = values[2 * i], values[2 * i + 1], means[i]
            above, below = valid[2 * i], valid[2 * i + 1]
            for x in range(width):
                a, b, c, d = upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]
                has = above[2 * x] & above[2 * x + 1] & below[2 * x] & below[2 * x + 1]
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
        for column in range(planes.shape[2]):
            first, last = column * _PAIRS, (column + 1) * _PAIRS
            count = _sum(counts, first, last)
            planes[0, band, column] = 2 * count >= _PAIRS**2
            planes[1, band, column] = -_greatest(lows, first, last)
            planes[2, band, column] = _greatest(highs, first, last)
            planes[3, band, column] = _sum(totals, first, last) / count
            planes[4, band, column] = (_sum(noises, first, last) / count) ** 2 / 2


@kernel
def _textures(means: Grey, textures: Grey) -> None:
    """Roots are averaged and then squared, so that a few large differences count for little."""
    width = means.shape[1] - 1
    for band in range(textures.shape[0]):
        counts, totals = np.zeros(width), np.zeros(width)
        for i in range(band * _PAIRS, (band + 1) * _PAIRS - 1):
            upper, lower = means[i], means[i + 1]
            for x in range(width):
                root = math.sqrt(abs(upper[x] - lower[x] - upper[x + 1] + lower[x + 1]))
                counts[x] += not math.isnan(root)
                totals[x] += 0.0 if math.isnan(root) else root
        for column in range(textures.shape[1]):
            first, last = column * _PAIRS, (column + 1) * _PAIRS - 1
            mean = _sum(totals, first, last) / max(_sum(counts, first, last), 1.0)
            textures[band, column] = mean**2


@kernel
def _steps(means: Grey, steps: Grey) -> None:
    width = means.shape[1]
    for band in range(steps.shape[0]):
        across, down = np.full(width, 0.0, np.float32), np.full(width, 0.0, np.float32)
        for i in range(band * _PAIRS, (band + 1) * _PAIRS):
            row = means[i]
            for x in range(width - 2):
                across[x] = max(across[x], abs(row[x] - row[x + 2]))
        for i in range(band * _PAIRS, (band + 1) * _PAIRS - 2):
            upper, lower = means[i], means[i + 2]
            for x in range(width):
                down[x] = max(down[x], abs(upper[x] - lower[x]))
        for column in range(steps.shape[1]):
            first, last = column * _PAIRS, (column + 1) * _PAIRS
            steps[band, column] = max(
                _greatest(across, first, last - 2), _greatest(down, first, last)
            )


@subroutine
def _greatest(values: Grey, first: int, last: int) -> float:
    greatest = -np.inf
    for x in range(first, last):
        greatest = max(greatest, values[x])
    return greatest


@subroutine
def _sum(values: Array, first: int, last: int) -> float:
    total = 0.0
    for x in range(first, last):
        total += values[x]
    return total
