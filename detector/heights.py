"""Heights from shadows.

The far edge of a shadow is the roof's own outline, moved by height x (shadow - lean). Rays leave
the shaded walls in that direction, and the length on which they agree gives the height.
"""

import math
from itertools import pairwise

import cv2
import numpy as np
import shapely

from detector.jit import kernel
from detector.sun import lean_per_metre, shadow_per_metre
from detector.types import Array, Grey, Mask, Sun, Tile, View

CUT = -1.0
"""In place of a height: the shadow runs off the tile, so a wider one may show its end."""

_MIN_REACH = 0.2  # metres of visible shadow for a metre of height
_MIN_LENGTH_PX = 2.0
_MAX_LENGTH_PX = 400.0
_MAX_SHADOW_GREY = 0.3
_MIN_CONTRAST = 0.06
_STEP_PX = 0.5
_RAYS = 16


def measure_heights(tile: Tile, polygons: Array, sun: Sun | None, view: View | None) -> Array:
    """Metres for each polygon; NaN where its shadow is hidden, unclear or too short; or CUT."""
    unknown = np.full(len(polygons), np.nan)
    if sun is None or sun.elevation is None or not len(polygons):
        return unknown
    shadow = shadow_per_metre(sun)
    seen = shadow - lean_per_metre(view)
    reach = math.hypot(*seen)
    if reach < _MIN_REACH:
        return unknown
    shells = shapely.get_exterior_ring(shapely.orient_polygons(polygons))
    corners = shapely.get_coordinates(shells)
    starts = np.concatenate([[0], np.cumsum(shapely.get_num_coordinates(shells))])
    ground = tile.valid.astype(np.uint8)
    eighths = np.round((corners - 0.5) * 8).astype(np.int32)
    cv2.fillPoly(ground, [eighths[a:b] for a, b in pairwise(starts.tolist())], 0, shift=3)
    lengths = _shadow_lengths(
        tile.grey, ground.view(bool), corners, starts, seen / reach, shadow / math.hypot(*shadow)
    )
    return np.where(lengths == CUT, CUT, lengths * tile.pixel_m / reach)


@kernel
def _shadow_lengths(
    grey: Grey, ground: Mask, corners: Array, starts: Array, ray: Array, shadow: Array
) -> Array:
    lengths = np.empty(len(starts) - 1)
    for index in range(len(lengths)):
        origins = _origins(corners[starts[index] : starts[index + 1]], ray, shadow)
        runs = np.empty(len(origins))
        for k in range(len(runs)):
            runs[k] = _dark_run(grey, ground, origins[k, 0], origins[k, 1], ray[0], ray[1])
        lengths[index] = _consensus(runs)
    return lengths


@kernel
def _origins(shell: Array, ray: Array, shadow: Array) -> Array:
    """Points spread over the walls that are in shade and that a ray leaves squarely enough."""
    widths = np.zeros(len(shell))
    for i in range(len(shell) - 1):
        dx, dy = shell[i + 1, 0] - shell[i, 0], shell[i + 1, 1] - shell[i, 1]
        facing, length = dy * ray[0] - dx * ray[1], math.hypot(dx, dy)
        shaded = dy * shadow[0] - dx * shadow[1] > 0.1 * length
        widths[i + 1] = widths[i] + (facing if shaded and facing > 0.4 * length else 0.0)
    origins = np.empty((min(_RAYS, int(widths[-1])), 2))
    for k in range(len(origins)):
        along = widths[-1] * (k + 1) / (len(origins) + 1)
        i = np.searchsorted(widths, along) - 1
        share = (along - widths[i]) / (widths[i + 1] - widths[i])
        for axis in range(2):
            origins[k, axis] = shell[i, axis] + share * (shell[i + 1, axis] - shell[i, axis])
    return origins


@kernel
def _sample(grey: Grey, x: float, y: float) -> float:
    """Bilinear, and NaN off the tile."""
    if not (0.5 <= x < grey.shape[1] - 0.5 and 0.5 <= y < grey.shape[0] - 0.5):
        return np.nan
    column, row = int(x - 0.5), int(y - 0.5)
    right, down = x - 0.5 - column, y - 0.5 - row
    upper = grey[row, column] * (1 - right) + grey[row, column + 1] * right
    lower = grey[row + 1, column] * (1 - right) + grey[row + 1, column + 1] * right
    return upper * (1 - down) + lower * down


@kernel
def _crossing(grey: Grey, x: float, y: float, dx: float, dy: float, level: float) -> float:
    """How far from a dark point the picture first rises above a level. NaN off the tile."""
    distance, before = 0.0, _sample(grey, x, y)
    while distance < _MAX_LENGTH_PX:
        distance += _STEP_PX
        here = _sample(grey, x + distance * dx, y + distance * dy)
        if not here <= level:
            return distance - _STEP_PX * (here - level) / (here - before + 1e-9)
        before = here
    return np.inf


@kernel
def _dark_run(grey: Grey, ground: Mask, x: float, y: float, dx: float, dy: float) -> float:
    """The shadow's length along one ray, between the half-way greys of its two edges."""
    dark, inset = np.inf, 0.0
    for step in range(7):
        here = _sample(grey, x + step * _STEP_PX * dx, y + step * _STEP_PX * dy)
        if here < dark:
            dark, inset = here, step * _STEP_PX
    if dark > _MAX_SHADOW_GREY:
        return np.nan
    roof = _sample(grey, x - 2 * dx, y - 2 * dy)
    x, y = x + inset * dx, y + inset * dy
    if roof - dark > _MIN_CONTRAST:
        inset = _crossing(grey, x, y, -dx, -dy, (roof + dark) / 2)
    beyond = _crossing(grey, x, y, dx, dy, dark + _MIN_CONTRAST) + 2
    if beyond == np.inf:
        return np.nan
    lit = _sample(grey, x + beyond * dx, y + beyond * dy)
    if np.isnan(lit):
        return CUT
    if lit - dark < _MIN_CONTRAST or not ground[int(y + beyond * dy), int(x + beyond * dx)]:
        return np.nan
    return inset + _crossing(grey, x, y, dx, dy, (lit + dark) / 2)


@kernel
def _consensus(runs: Array) -> float:
    if 3 * (runs == CUT).sum() > len(runs):
        return CUT
    measured = runs[runs > 0]
    if len(measured) < 3:
        return np.nan
    length = np.median(measured)
    agreeing = (np.abs(measured - length) <= max(1.0, 0.2 * length)).sum()
    return length if length >= _MIN_LENGTH_PX and agreeing >= 0.4 * len(runs) else np.nan
