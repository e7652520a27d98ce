"""Local contrast: a black point and a span for each place, from the ground around it alone.

So a town looks the same amid sea, cloud or desert, and haze and cloud shadow are evened out. Cells
weigh by their texture, which leaves flat water and cloud little say beside the land.
"""

from typing import NamedTuple

import cv2
import numpy as np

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
        grey = np.subtract(values, _enlarged(self.black, values.shape), dtype=np.float32)
        grey /= _enlarged(self.span, values.shape)
        np.clip(grey, 0, 1, out=grey)
        grey[~valid] = MID_GREY
        return grey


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


def _enlarged(cells: Array, shape: tuple[int, ...]) -> Array:
    return cv2.resize(cells, None, fx=CELL_PX, fy=CELL_PX)[: shape[0], : shape[1]]
