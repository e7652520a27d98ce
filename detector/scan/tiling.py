"""Windows on a scene."""

import math
from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np

from detector.types import Array, Mask, Pixels

CELL_PX = 16
"""The network's stride. Windows that start on its multiples see a pixel the same way."""
MARGIN_PX = 80
"""What a tile is read with on each side. With less, the network's answer depends on the tiling."""


class Window(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, picture: "Array | Pixels") -> "Window":
        return cls(0, 0, picture.shape[1], picture.shape[0])

    @classmethod
    def around(cls, bounds: "Array | Window", margin: "Array | float", scene: "Window") -> "Window":
        """Bounds grown by a margin (one, or one a side), aligned, and kept within the scene."""
        grown = (np.asarray(bounds) + np.array([-1, -1, 1, 1]) * margin) / CELL_PX
        edges = np.concatenate([np.floor(grown[:2]), np.ceil(grown[2:])]) * CELL_PX
        return cls(*np.clip(edges, 0, scene[2:] * 2).astype(int).tolist())

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def origin(self) -> Array:
        return np.array([self.left, self.top])

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def pixel_count(self) -> int:
        return math.prod(self.shape)

    @property
    def cells(self) -> "Window":
        return self.shrunk(CELL_PX)

    def shrunk(self, factor: int) -> "Window":
        """The pixels that it touches on a grid that is `factor` times as coarse."""
        left, top, right, bottom = self
        return Window(left // factor, top // factor, -(-right // factor), -(-bottom // factor))

    def enlarged(self, factor: int) -> "Window":
        return Window(*(edge * factor for edge in self))

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Its rows and columns in an array that holds `outer`."""
        x, y = outer.left, outer.top
        return slice(self.top - y, self.bottom - y), slice(self.left - x, self.right - x)

    def __and__(self, other: "Window") -> "Window":
        return Window(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def __or__(self, other: "Window") -> "Window":
        return Window(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def meets(self, bounds: Array) -> Mask:
        left, top, right, bottom = bounds.T
        across = (left <= self.right) & (right >= self.left)
        return across & (top <= self.bottom) & (bottom >= self.top)

    def holds_centres(self, bounds: Array, slack: float) -> Mask:
        centres = (bounds[:, :2] + bounds[:, 2:]) / 2
        return np.all((centres + slack >= self[:2]) & (centres - slack < self[2:]), axis=1)

    def clearance(self, bounds: Array) -> Array:
        """For each side of each bounds: how far inside it lies, which is negative outside."""
        return (bounds - self) * [1, 1, -1, -1]

    def cuts(self, bounds: Array, scene: "Window", guard: float) -> Mask:
        """For each side of each bounds: is it near an edge beyond which the scene goes on?"""
        return (self.clearance(bounds) < guard) & np.not_equal(self, scene)


def cover(scene: Window, tile_px: int) -> list[Window]:
    """Tiles of about `tile_px` and of even size, row by row."""
    rows, columns = (_spans(length, tile_px) for length in (scene.bottom, scene.right))
    return [
        Window(left, top, right, bottom) for (top, bottom), (left, right) in product(rows, columns)
    ]


def group(tiles: list[Window], most: int) -> list[list[Window]]:
    """The tiles of `cover` in squares of about equal size, with at most `most` along a side."""
    rows, columns = (_bands(sorted({tile[axis] for tile in tiles}), most) for axis in (1, 0))
    groups = defaultdict(list)
    for tile in tiles:
        groups[rows[tile.top], columns[tile.left]].append(tile)
    return list(groups.values())


def _bands(starts: list[int], most: int) -> dict[int, int]:
    count = math.ceil(len(starts) / most)
    return {start: index * count // len(starts) for index, start in enumerate(starts)}


def _spans(length: int, tile_px: int) -> list[tuple[int, int]]:
    # A lone tile needs no margins, so it may be as large as another is with them.
    count = 1 if length <= tile_px + 2 * MARGIN_PX else math.ceil(length / tile_px)
    step = max(1, math.ceil(length / count / CELL_PX)) * CELL_PX
    return [(start, min(start + step, length)) for start in range(0, length, step)]
