"""Cuts the world into map cells, and files the footprints of an archive by cell on disk.

A cell is made of squares, and passes are aligned in each square by itself. A cell is loaded with
one ring of squares round it, so two neighbours come to the same buildings along their border.
"""

import math
import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

from detector.change.side import PIXEL_M
from detector.types import Array, Mask
from worker.common.geometry import (
    DECIMALS,
    EQUATOR_RADIUS_M,
    Box,
    box_shape,
    cut_at_antimeridian,
    from_mercator,
    polygons_in,
    to_mercator,
    unwrap_longitudes,
)
from worker.results.columns import edges_of
from worker.results.stored import StoredResult

_CELLS_A_DEGREE, _SQUARES_A_CELL = 32, 12  # 3.5 km and 290 m from south to north
_SQUARES_A_DEGREE = _CELLS_A_DEGREE * _SQUARES_A_CELL
_COLUMNS = 360 * _CELLS_A_DEGREE
_COVERAGES_KEPT = 64
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class Cell(NamedTuple):
    """A map cell. Its pixels are those of `detector.change`, with north at the top."""

    column: int
    """Counted from the antimeridian."""
    row: int
    """Counted from the equator."""

    def box(self, rings: float = 0) -> Box:
        """Its bounds with so many rings of squares. They may reach beyond 180 degrees."""
        west, south = self.column / _CELLS_A_DEGREE - 180, self.row / _CELLS_A_DEGREE
        side, margin = 1 / _CELLS_A_DEGREE, rings / _SQUARES_A_DEGREE
        return west - margin, south - margin, west + side + margin, south + side + margin

    def ground(self, rings: float) -> BaseGeometry:
        """Its `box` as a shape, which is cut at the antimeridian."""
        return cut_at_antimeridian(np.array([shapely.box(*self.box(rings))]))[0]

    def squares(self, points: Array) -> Array:
        """The column and row of each point's square, counted from the cell's first."""
        longitudes = unwrap_longitudes(points[:, 0], self.box()[0])
        squares = _squares(np.column_stack([longitudes, points[:, 1]]))
        return squares - np.multiply(self, _SQUARES_A_CELL)

    @staticmethod
    def holds(squares: Array) -> Mask:
        return (squares.min(axis=1) >= 0) & (squares.max(axis=1) < _SQUARES_A_CELL)

    def to_pixels(self, points: Array) -> Array:
        west, south = self.box()[:2]
        x, y = to_mercator(unwrap_longitudes(points[:, 0], west), points[:, 1])
        return (np.column_stack([x, y]) - self._origin(west, south)) * self._world_px

    def to_degrees(self, points: Array) -> Array:
        """The longitudes may run on past 180."""
        mercator = points / self._world_px + self._origin(*self.box()[:2])
        return np.column_stack(from_mercator(*mercator.T)).round(DECIMALS)

    def place(self, shapes: Array) -> Array:
        """Converts shapes to pixels, and joins the halves of those that the antimeridian cuts."""
        placed = shapely.transform(shapes, self.to_pixels)
        for index in np.flatnonzero(shapely.get_num_geometries(placed) > 1):
            placed[index] = shapely.union_all(shapely.get_parts(placed[index]), grid_size=1e-4)
        return placed

    def clip(self, ground: BaseGeometry) -> BaseGeometry:
        """Returns the ground in degrees that lies in or near the cell, in pixels."""
        # A long side that is straight in degrees bends in pixels.
        polygons = shapely.segmentize(polygons_in(ground & self.ground(3)), 1 / _SQUARES_A_DEGREE)
        return shapely.union_all(self.place(polygons), grid_size=1e-4)

    @staticmethod
    def _origin(west: float, south: float) -> Array:
        return np.array(to_mercator(np.array(west), np.array(max(south, -89.9))))

    @property
    def _world_px(self) -> float:
        """The scale is that of a whole degree of latitude, so that neighbours measure alike."""
        latitude = self.row // _CELLS_A_DEGREE + 0.5
        return math.tau * EQUATOR_RADIUS_M * math.cos(math.radians(latitude)) / PIXEL_M


def centres_of(rows: pa.RecordBatch | pa.Table) -> Array:
    """Returns the longitude and latitude of the middle of each row's box."""
    west, south, east, north = edges_of(rows)
    return np.column_stack([west + (east - west) % 360 / 2, (south + north) / 2])


def reach_of(box: Box, cells: float) -> BaseGeometry:
    """Returns the ground of a box that is widened on all sides by the size of so many cells."""
    west, south, east, north = box
    margin = cells / _CELLS_A_DEGREE
    if (width := east - west + 360 * (east < west) + 2 * margin) >= 360:
        return shapely.box(-180, south - margin, 180, north + margin)
    west = (west - margin + 180) % 360 - 180
    east = west + width - 360 * (west + width > 180)
    return box_shape((west, south - margin, east, north + margin))


class CellFile:
    """A scratch file of results' rows by cell, and of the ground that each result searched.

    It lets each result be fetched once, however many cells it lies in.
    """

    def __init__(self, folder: Path | None, wanted: BaseGeometry | None) -> None:
        """Only cells that meet `wanted` are filed."""
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115  (see close)
        self._wanted = wanted
        self._rows: dict[Cell, list[tuple[StoredResult, range]]] = defaultdict(list)
        self._searched: dict[StoredResult, range] = {}
        self.searched = lru_cache(_COVERAGES_KEPT)(self._read_searched)

    def add_searched(self, result: StoredResult, ground: BaseGeometry) -> None:
        self._searched[result] = self._append(ground.wkb)

    def add_rows(self, result: StoredResult, rows: pa.RecordBatch) -> None:
        for cell, indices in _by_cell(rows):
            if self._wanted is None or self._wanted.intersects(shapely.box(*cell.box())):
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, rows.schema, options=_COMPRESSED) as stream:
                    stream.write_batch(rows.take(indices))
                self._rows[cell].append((result, self._append(sink.getvalue().to_pybytes())))

    def cells(self) -> list[Cell]:
        """Ends the filing, and lists the cells that have rows."""
        self._file.flush()
        return list(self._rows)

    def rows(self, cell: Cell) -> Iterator[tuple[StoredResult, pa.RecordBatch]]:
        for result, span in self._rows[cell]:
            yield result, pa.ipc.open_stream(self._read(span)).read_next_batch()

    def close(self) -> None:
        self._file.close()

    def _read_searched(self, result: StoredResult) -> BaseGeometry | None:
        span = self._searched.get(result)
        return shapely.from_wkb(self._read(span)) if span else None

    def _append(self, data: bytes) -> range:
        start = self._file.tell()
        return range(start, start + self._file.write(data))

    def _read(self, span: range) -> bytes:
        return os.pread(self._file.fileno(), len(span), span.start)


def _squares(points: Array) -> Array:
    return np.floor(np.add(points, (180, 0)) * _SQUARES_A_DEGREE).astype(int)


def _by_cell(rows: pa.RecordBatch) -> Iterable[tuple[Cell, Array]]:
    """Returns each cell with the indices of the rows whose boxes meet it or its ring."""
    west, south, east, north = edges_of(rows)
    east = west + (east - west) % 360
    first = (_squares(np.column_stack([west, south])) - 1) // _SQUARES_A_CELL
    last = (_squares(np.column_stack([east, north])) + 1) // _SQUARES_A_CELL
    spans = np.minimum(last - first, 2)  # no building is as long as a cell
    cells = defaultdict(list)
    for step in product(range(spans.max(initial=0) + 1), repeat=2):
        indices = np.flatnonzero((spans >= step).all(axis=1))
        columns, cell_rows = (first[indices] + step).T
        numbers = cell_rows * _COLUMNS + columns % _COLUMNS
        for number in np.unique(numbers).tolist():
            cells[Cell(*divmod(number, _COLUMNS)[::-1])].append(indices[numbers == number])
    return ((cell, np.sort(np.concatenate(parts))) for cell, parts in cells.items())
