"""A small copy of a scene, added up from its tiles: its picture, and what kind of ground it has."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from detector.jit import kernel, subroutine
from detector.scan.picture import Patch
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask

_VALID, _FILL, _GREY, _FLAT, _MEASURED, _LEVEL, _DETAIL = _PLANES = range(7)
# A cell is flat if its texture and its range are under these shares of its brightness.
_FLAT_TEXTURE, _FLAT_RANGE = 0.01, 0.15


@dataclass(frozen=True)
class Overview:
    """Each of its pixels holds sums over `shrink` x `shrink` of the scene's."""

    window: Window
    """In its own pixels."""
    shrink: int
    sums: Array

    @classmethod
    def empty(cls, window: Window, shrink: int) -> Self:
        """For a window of the scene."""
        small = window.shrunk(shrink)
        return cls(small, shrink, np.zeros((len(_PLANES), *small.shape), np.float32))

    @classmethod
    def of(cls, patch: Patch, shrink: int, wanted: Mask | None = None) -> Self:
        """`wanted` leaves the rest of the patch out, as if it were no part of the scene."""
        overview, cells = cls.empty(patch.window, shrink), patch.cells
        is_flat = (cells.texture < _FLAT_TEXTURE * cells.mean) & (
            cells.high - cells.low < _FLAT_RANGE * cells.mean
        )
        valid, fill = (
            np.ascontiguousarray(mask) if wanted is None else mask & wanted
            for mask in (patch.valid, patch.fill)
        )
        of_cells = np.stack([is_flat, cells.valid, cells.mean, patch.detail])
        offset = patch.window.origin % shrink
        _add_up(
            np.ascontiguousarray(patch.grey), valid, fill, of_cells, offset, shrink, overview.sums
        )
        return overview

    def add(self, other: "Overview") -> None:
        self.sums[:, *other.window.within(self.window)] += other.sums

    @property
    def valid(self) -> Array:
        """How many of the scene's pixels hold imagery."""
        return self.sums[_VALID]

    @property
    def fill(self) -> Array:
        """How many hold fill or glare."""
        return self.sums[_FILL]

    @property
    def grey(self) -> Array:
        return self.sums[_GREY] / np.maximum(self.valid, 1) / 255

    @property
    def flat(self) -> Mask:
        return 2 * self.sums[_FLAT] > self.valid

    @property
    def level(self) -> Array:
        """The brightness, in the picture's own units."""
        return self.sums[_LEVEL] / np.maximum(self.sums[_MEASURED], 1)

    @property
    def detail(self) -> Array:
        return self.sums[_DETAIL] / np.maximum(self.sums[_MEASURED], 1)


@kernel
def _add_up(
    grey: Grey, valid: Mask, fill: Mask, of_cells: Array, offset: Array, shrink: int, sums: Array
) -> None:
    """Greys are summed as whole numbers, so that the order of the tiles cannot change the sum."""
    height, width = grey.shape
    columns = np.zeros((3, width), np.int32)
    counts, fills, totals = columns[0], columns[1], columns[2]
    for y in range(height):
        greys, is_valid, is_fill = grey[y], valid[y], fill[y]
        for x in range(width):
            counts[x] += is_valid[x]
            fills[x] += is_fill[x]
            totals[x] += np.int32(greys[x] * np.float32(255)) * is_valid[x]
        row, within = divmod(y + offset[1], shrink)
        if within == shrink - 1 or (y + 1) % CELL_PX == 0 or y + 1 == height:
            _add_band(columns, of_cells[:, y // CELL_PX], offset[0], shrink, sums[:, row])
            columns[:] = 0


@subroutine
def _add_band(columns: Array, of_cells: Array, offset: int, shrink: int, sums: Array) -> None:
    """For rows of pixels that lie in one row of cells, and in one of the overview's rows."""
    start, column, width = 0, 0, columns.shape[1]
    while start < width:  # a run that lies in one cell and in one of the overview's pixels
        cell, edge = start // CELL_PX, (column + 1) * shrink - offset
        stop = min((cell + 1) * CELL_PX, edge, width)
        count, filled, total = 0, 0, 0
        for x in range(start, stop):
            count, filled, total = (
                count + columns[0, x],
                filled + columns[1, x],
                total + columns[2, x],
            )
        sums[_VALID, column] += count
        sums[_FILL, column] += filled
        sums[_GREY, column] += total
        for plane in range(len(of_cells)):
            sums[_FLAT + plane, column] += count * of_cells[plane, cell]
        start, column = stop, column + (stop == edge)
