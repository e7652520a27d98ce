"""Windows on a scene."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from detector.types import Array, Mask

_ALIGNMENT_PX = 16
"""The network's stride: windows on this lattice see a pixel the same way."""


class Window(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, bounds: "Array | Window", margin: "Array | float", scene: "Window") -> "Window":
        """Bounds grown by a margin (one, or one a side), aligned, and kept within the scene."""
        grown = (np.asarray(bounds) + np.array([-1, -1, 1, 1]) * margin) / _ALIGNMENT_PX
        edges = np.concatenate([np.floor(grown[:2]), np.ceil(grown[2:])]) * _ALIGNMENT_PX
        return cls(*np.clip(edges, 0, scene[2:] * 2).astype(int).tolist())

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def origin(self) -> Array:
        return np.array([self.left, self.top])

    @property
    def pixel_count(self) -> int:
        return (self.right - self.left) * (self.bottom - self.top)

    def meets(self, bounds: Array) -> Mask:
        return np.all((bounds[:, :2] <= self[2:]) & (bounds[:, 2:] >= self[:2]), axis=1)

    def holds_centres(self, bounds: Array, slack: float) -> Mask:
        centres = (bounds[:, :2] + bounds[:, 2:]) / 2
        return np.all((centres + slack >= self[:2]) & (centres - slack < self[2:]), axis=1)

    def cuts(self, bounds: Array, scene: "Window", guard: float) -> Mask:
        """For each side of each bounds: is it near an edge beyond which the scene goes on?"""
        clearance = (bounds - self) * [1, 1, -1, -1]
        return (clearance < guard) & np.not_equal(self, scene)


def cover(scene: Window, tile_px: int) -> list[Window]:
    """Tiles of about `tile_px` and of even size, row by row."""
    rows, columns = (_spans(length, tile_px) for length in (scene.bottom, scene.right))
    return [
        Window(left, top, right, bottom) for (top, bottom), (left, right) in product(rows, columns)
    ]


def _spans(length: int, tile_px: int) -> list[tuple[int, int]]:
    count = max(1, math.ceil(length / tile_px - 0.1))
    step = max(1, math.ceil(length / count / _ALIGNMENT_PX)) * _ALIGNMENT_PX
    return [(start, min(start + step, length)) for start in range(0, length, step)]
