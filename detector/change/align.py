"""Finds how far the later side lies from the earlier one, for each part of a window.

Both sides are turned into fields of edge directions, which another sun, season or sensor changes
far less than it changes grey values. The shift is the peak of the fields' cross-correlation.
Outlines are drawn into the same fields, so a side needs no picture.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
import shapely

from detector.change.side import Side
from detector.types import Array

WIDE_REACH_PX = 64
"""How far `find_shift` looks."""
LOCAL_REACH_PX = 24
"""How far a local shift may lie from that of the whole scene."""

_SHRINK = 2
_CELL_PX = 192
_FAINT_SLOPE = 0.04
"""A step in grey from pixel to pixel that counts as half an edge."""
_OUTLINE_WEIGHT = 1.5
# A peak is clear if it rises this many standard deviations above the correlation's mean, and this
# many times as far as the next peak. The second test rejects the repeats of a row of like houses.
_LEAST_RISE, _LEAST_LEAD = 4.5, 1.35


@dataclass(frozen=True)
class Shifts:
    """The (x, y) step from a place in the earlier side to the same place in the later one."""

    cells: Array
    """One step for each square of the window."""

    def at(self, points: Array) -> Array:
        last = np.array(self.cells.shape[1::-1]) - 1
        column, row = np.clip(points // _CELL_PX, 0, last).astype(int).T
        return self.cells[row, column]


def find_shift(before: Side, after: Side, shape: tuple[int, int]) -> Array | None:
    """One shift for a whole window of so many rows and columns, or None if none is clear."""
    reach = WIDE_REACH_PX // _SHRINK
    earlier, later = _field(before, shape), _padded(_field(after, shape), reach)
    return _clear_peak(cv2.matchTemplate(later, earlier, cv2.TM_CCORR))


def find_local_shifts(before: Side, after: Side, shape: tuple[int, int], usual: Array) -> Shifts:
    """Shifts near the `usual` one. A square with no clear shift takes its surroundings'."""
    reach, side = LOCAL_REACH_PX // _SHRINK, _CELL_PX // _SHRINK
    start = np.round(usual / _SHRINK).astype(int)
    rim = reach + int(np.abs(start).max())
    earlier, later = _field(before, shape), _padded(_field(after, shape), rim)
    rows, columns = (math.ceil(length / side) for length in earlier.shape[:2])
    surfaces = np.zeros((rows, columns, 2 * reach + 1, 2 * reach + 1), np.float32)
    for row, column in np.ndindex(rows, columns):
        square = earlier[row * side : (row + 1) * side, column * side : (column + 1) * side]
        left, top = start + np.array([column, row]) * side + rim - reach
        height, width = np.add(square.shape[:2], 2 * reach)
        around = later[top : top + height, left : left + width]
        surfaces[row, column] = cv2.matchTemplate(around, square, cv2.TM_CCORR)
    whole = _clear_peak(surfaces.sum(axis=(0, 1)))
    cells = np.empty((rows, columns, 2))
    cells[:] = usual if whole is None else start * _SHRINK + whole
    for row, column in np.ndindex(rows, columns):
        near = surfaces[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        peak = _clear_peak(near.sum(axis=(0, 1)) + 2 * surfaces[row, column])
        if peak is not None:
            cells[row, column] = start * _SHRINK + peak
    return Shifts(cells)


def edge_directions(grey: Array) -> Array:
    """Two planes with each pixel's edge as a vector of twice its angle, and a length under 1.

    With the angle doubled, an edge is the same whichever of its sides is the brighter.
    """
    x, y = (cv2.Sobel(grey, cv2.CV_32F, *axis, scale=1 / 8) for axis in ((1, 0), (0, 1)))
    xx, yy = x * x, y * y
    strength = 1 / (xx + yy + np.float32(_FAINT_SLOPE**2))
    return cv2.merge([(xx - yy) * strength, 2 * x * y * strength])


def draw(outlines: Array, canvas: Array) -> Array:
    """Fills outlines with 255 on a canvas of bytes, with smooth edges, and returns the canvas."""
    rings = shapely.get_exterior_ring(shapely.get_parts(outlines))
    points, owners = shapely.get_coordinates(rings, return_index=True)
    corners = np.round((points - 0.5) * 16).astype(np.int32)
    for ring in np.split(corners, np.flatnonzero(np.diff(owners)) + 1) if len(rings) else ():
        cv2.fillPoly(canvas, [ring], (255,), cv2.LINE_AA, shift=4)
    return canvas


def _field(side: Side, shape: tuple[int, int]) -> Array:
    """The edges of a side's outlines and picture, and its roofs, at half the resolution."""
    height, width = (max(length // _SHRINK, 1) for length in shape)
    outlines = shapely.transform(side.outlines, lambda points: points / _SHRINK)
    roofs = draw(outlines, np.zeros((height, width), np.uint8)) * np.float32(1 / 255)
    edges = edge_directions(roofs) * np.float32(_OUTLINE_WEIGHT)
    if side.grey is not None:
        whole = np.s_[: height * _SHRINK, : width * _SHRINK]
        edges += edge_directions(cv2.resize(side.grey[whole], (width, height)))
    # Two planes cost half of what three do, so the roofs' bodies share the first with the edges.
    edges[..., 0] += roofs
    edges -= cv2.blur(edges, (31, 31))
    if side.valid is not None and not side.valid.all():
        valid = cv2.erode(side.valid.view(np.uint8), np.ones((9, 9)))
        edges *= cv2.resize(valid, (width, height), interpolation=cv2.INTER_NEAREST)[..., None]
    return edges


def _padded(field: Array, rim: int) -> Array:
    return cv2.copyMakeBorder(field, rim, rim, rim, rim, cv2.BORDER_CONSTANT)


def _clear_peak(surface: Array) -> Array | None:
    """The place of a correlation's peak from its middle, in whole pixels and their fractions."""
    rises = surface - surface.mean()
    row, column = np.unravel_index(rises.argmax(), rises.shape)
    peaks = np.sort(rises[rises >= cv2.dilate(rises, np.ones((5, 5)))])
    runner_up = peaks[-2] if len(peaks) > 1 else 0
    is_inside = 0 < row < len(rises) - 1 and 0 < column < len(rises) - 1
    if not is_inside or peaks[-1] <= max(_LEAST_RISE * rises.std(), _LEAST_LEAD * runner_up):
        return None
    lines = rises[row, column - 1 : column + 2], rises[row - 1 : row + 2, column]
    fractions = [(a - c) / (2 * (a - 2 * b + c)) for a, b, c in lines]
    return (np.add((column, row), fractions) - len(rises) // 2) * _SHRINK
