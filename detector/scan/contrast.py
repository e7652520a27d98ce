"""Local contrast: a black point and a span for each place, from the ground around it alone.

So a town looks the same amid sea, cloud or desert, and haze and cloud shadow are evened out. Cells
weigh by their texture, which leaves flat water and cloud little say beside the land.
"""

from typing import NamedTuple

import cv2
import numpy as np

from detector.jit import kernel
from detector.scan.cells import Cells, measure_cells
from detector.scan.neighbourhoods import local_mean, local_quantile
from detector.scan.tiling import CELL_PX
from detector.types import Array, Mask

MID_GREY = 0.4
"""What flat ground and nodata look like."""

# Radii, in cells.
_NEAR, _FAR, _SPAN, _SMOOTHING = 4, 12, 8, 3
REACH_PX = (_FAR + _SPAN + 2 * _SMOOTHING + 1) * CELL_PX
"""Nothing farther from a pixel than this affects its grey."""

_CLIPPED_SHARE = 0.05
_NEAR_TRUST = 2
_PALEST_GROUND = 0.55
# The least span is a share of the brightness. But a picture's zero need not be black, so where
# the ground has the texture of land, it is kept between two multiples of the noise.
_LEAST_SHARE = 0.4
_LEAST_NOISES, _MOST_NOISES = 20, 120
_SMOOTHEST_LAND = 120
_LEAST_INTEGER_SPAN = 36


class Contrast(NamedTuple):
    """One value a cell."""

    black: Array
    span: Array

    def apply(self, values: Array, valid: Mask) -> Array:
        """Grey from 0 to 1, for pixels that start at the first cell's corner."""
        grey = np.array(values, np.float32, order="C")
        self.stretch(grey, np.array(valid, order="C"))
        return grey

    def stretch(self, values: Array, valid: Mask, left: int = 0, top: int = 0) -> None:
        """Like `apply`, in place, for pixels that start so far from that corner."""
        black, span = (cv2.resize(each, None, fx=CELL_PX, fy=1) for each in self)
        _stretch(values, valid, black, span, left, top)


def measure_contrast(cells: Cells, *, integers: bool) -> Contrast:
    """`integers` says that the values were stored whole, so that a step of one means nothing."""
    scale = np.abs(cells.mean) + cells.high - cells.low
    weights = cells.valid * (cells.texture + 1e-6 * scale + 1e-20)
    black = _smoothed(_black(cells, weights), cells)
    span = _smoothed(_span(cells, weights, black), cells)
    wide = np.maximum(span, _least_span(cells, black, span, integers))
    return Contrast(black - MID_GREY * (wide - span), wide)


def to_grey(values: Array, valid: Mask, *, integers: bool = True) -> Array:
    """The local contrast of a whole picture that is in memory."""
    cells = Cells(*measure_cells(values, valid))
    return measure_contrast(cells, integers=integers).apply(values, valid)


def _black(cells: Cells, weights: Array) -> Array:
    """The shadows close by follow haze best. A wide roof or a field has none, and looks farther."""
    ranges = cells.valid * (cells.high - cells.low) + weights
    near = local_quantile(cells.low, weights, _NEAR, _CLIPPED_SHARE)
    far = local_quantile(cells.low, ranges, _FAR, _CLIPPED_SHARE)
    near_range, far_range = local_mean(ranges, cells.valid, _NEAR), local_mean(ranges, ranges, _FAR)
    trust = np.minimum(_NEAR_TRUST * near_range / np.maximum(far_range, 1e-30), 1) ** 2
    return far + trust * (near - far)


def _span(cells: Cells, weights: Array, black: Array) -> Array:
    """Up to the highlights, with room for roofs where the ground itself is the brightest thing."""
    highlights = -local_quantile(black - cells.high, weights, _SPAN, _CLIPPED_SHARE)
    return np.maximum(highlights, local_mean(cells.mean - black, weights, _SPAN) / _PALEST_GROUND)


def _least_span(cells: Cells, black: Array, span: Array, integers: bool) -> Array:
    """Keeps the noise of flat ground, and the slopes of cloud, from being stretched into shapes."""
    noise, texture = (local_mean(each, cells.valid, _SPAN) for each in (cells.noise, cells.texture))
    brightness, smoothness = np.abs(black + span), span / (texture + 1e-6 * np.abs(span) + 1e-20)
    limits = _MOST_NOISES * noise, _LEAST_NOISES * texture, span * smoothness / _SMOOTHEST_LAND
    most = np.maximum.reduce(limits)  # enlarged pixels have their noise in the texture
    least = np.maximum(np.minimum(_LEAST_SHARE * brightness, most), _LEAST_NOISES * noise)
    return np.maximum(least, _LEAST_INTEGER_SPAN if integers else 0.01 * brightness + 1e-20)


def _smoothed(values: Array, cells: Cells) -> Array:
    return local_mean(values, cells.valid, _SMOOTHING)


@kernel
def _stretch(values: Array, valid: Mask, black: Array, span: Array, left: int, top: int) -> None:
    """`black` and `span` have a row for each row of cells, and a column for each pixel."""
    last = len(black) - 1
    for y in range(len(values)):
        at = min(max((top + y + 0.5) / CELL_PX - 0.5, 0), last)
        upper, lower, share = int(at), min(int(at) + 1, last), np.float32(at % 1)
        black_above, black_below = black[upper, left:], black[lower, left:]
        span_above, span_below = span[upper, left:], span[lower, left:]
        row, is_valid = values[y], valid[y]
        for x in range(len(row)):
            grey = row[x] - (black_above[x] + share * (black_below[x] - black_above[x]))
            grey /= span_above[x] + share * (span_below[x] - span_above[x])
            grey = min(max(grey, np.float32(0)), np.float32(1))
            row[x] = grey if is_valid[x] else np.float32(MID_GREY)
