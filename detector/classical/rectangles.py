"""The smallest rectangle around each region, at any angle."""

import math
from typing import NamedTuple

import numpy as np

from detector.classical.regions import Regions
from detector.jit import kernel
from detector.types import Array


class Rectangles(NamedTuple):
    """One entry a region, in pixels."""

    length: Array
    width: Array
    fit: Array
    """The share of the rectangle that the region fills."""


def enclosing_rectangles(regions: Regions) -> Rectangles:
    """The least-area rectangle around each region's pixel centres, widened by half a pixel."""
    sides = _sides(regions.pixels, regions.starts, regions.shape[1]) + 1
    length, width = sides.max(axis=1), sides.min(axis=1)
    return Rectangles(length, width, np.minimum(regions.areas / (length * width), 1.0))


@kernel
def _sides(pixels: Array, starts: Array, width: int) -> Array:
    """The best rectangle has a side on an edge of the convex hull, so try each edge."""
    sides = np.zeros((len(starts) - 1, 2))
    for region in range(len(sides)):
        hull = _hull(_row_ends(pixels[starts[region] : starts[region + 1]], width))
        least = math.inf
        for corner in range(len(hull) - 1):
            dx, dy = hull[corner + 1, 0] - hull[corner, 0], hull[corner + 1, 1] - hull[corner, 1]
            if dx or dy:
                along, across = _extent(hull, dx, dy), _extent(hull, -dy, dx)
                if along * across < least:
                    least = along * across
                    sides[region, 0], sides[region, 1] = along, across
    return sides


@kernel
def _row_ends(pixels: Array, width: int) -> Array:
    """The (x, y) of each row's first and last pixel, sorted by y and then x."""
    top, bottom = pixels.min() // width, pixels.max() // width
    ends = np.full((2 * (bottom - top + 1), 2), -1, np.int64)
    for pixel in pixels:
        row, column = divmod(pixel, width)
        first = 2 * (row - top)
        if ends[first, 1] < 0 or column < ends[first, 0]:
            ends[first, 0], ends[first, 1] = column, row
        if column > ends[first + 1, 0]:
            ends[first + 1, 0], ends[first + 1, 1] = column, row
    return ends[ends[:, 1] >= 0]


@kernel
def _hull(points: Array) -> Array:
    """Andrew's monotone chain over sorted points. The first corner is repeated at the end."""
    hull = np.empty((2 * len(points), 2), np.int64)
    size, floor = 0, 2
    for step in range(2 * len(points) - 1):
        if step == len(points):
            floor = size + 1
        index = min(step, 2 * len(points) - 2 - step)
        x, y = points[index, 0], points[index, 1]
        while size >= floor:
            x0, y0 = hull[size - 2, 0], hull[size - 2, 1]
            if (hull[size - 1, 0] - x0) * (y - y0) < (hull[size - 1, 1] - y0) * (x - x0):
                break
            size -= 1
        hull[size, 0], hull[size, 1] = x, y
        size += 1
    return hull[:size]


@kernel
def _extent(points: Array, dx: int, dy: int) -> float:
    low, high = math.inf, -math.inf
    for index in range(len(points)):
        along = points[index, 0] * dx + points[index, 1] * dy
        low, high = min(low, along), max(high, along)
    return (high - low) / math.hypot(dx, dy)
