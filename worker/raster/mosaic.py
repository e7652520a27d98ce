"""Joins one or several files into one image on the grid."""

import threading
import time

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.types import Samples
from worker.raster.grid import Grid
from worker.raster.layer import RasterLayer
from worker.raster.warp import Warped


class Mosaic:
    """The detector's `Pixels`. Where tiles overlap, the first with a valid pixel gives it."""

    def __init__(self, layers: list[RasterLayer], grid: Grid) -> None:
        self.shape = (grid.height, grid.width)
        self.dtype = layers[0].dtype
        self.seconds = 0.0
        """The time spent reading, by all threads together."""
        self._tiles = [Warped(layer, grid) for layer in layers]
        self._bounds = np.array([tile.bounds() for tile in self._tiles])
        self._lock = threading.Lock()

    @property
    def outline(self) -> BaseGeometry:
        """The hull of all the tiles, in pixels, with few enough corners for an Item."""
        hull = shapely.GeometryCollection([tile.outline for tile in self._tiles]).convex_hull
        return (hull & shapely.box(0, 0, *self.shape[::-1])).simplify(max(self.shape) / 2000)

    def read(self, rows: slice, columns: slice) -> Samples:
        started = time.perf_counter()
        samples = self._compose(rows, columns)
        with self._lock:
            self.seconds += time.perf_counter() - started
        return samples

    def _compose(self, rows: slice, columns: slice) -> Samples:
        start, stop = (columns.start, rows.start), (columns.stop, rows.stop)
        overlaps = np.clip(self._bounds, start * 2, stop * 2)
        touched = np.flatnonzero(np.all(overlaps[:, 2:] > overlaps[:, :2], axis=1))
        if len(touched) == 1 and tuple(overlaps[touched[0]]) == start + stop:
            return self._tiles[touched[0]].read(rows, columns)
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        values, valid, fill = Samples.blank(shape)
        for index in touched:
            left, top, right, bottom = overlaps[index].tolist()
            part = self._tiles[index].read(slice(top, bottom), slice(left, right))
            here = np.s_[top - start[1] : bottom - start[1], left - start[0] : right - start[0]]
            np.copyto(values[here], part.values, where=part.valid & ~valid[here], casting="unsafe")
            valid[here] |= part.valid
            fill[here] |= part.fill
        return Samples(values, valid, fill & ~valid)
