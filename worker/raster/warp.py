"""Brings a layer onto the grid: copies it where the pixels coincide, and resamples it elsewhere.

GDAL's warp is not used, for three reasons. It would read the file itself, so collars and fill,
which are found in the file's own pixels, would bleed into their neighbours. It knows no ortho-
ready placement, and opens a DEM by name, outside our reader. And it fits its approximation to each
window, where the nodes here are fixed on the grid, so that a pixel's value does not depend on how
the scene is cut into tiles.
"""

import math

import cv2
import numpy as np
import shapely

from detector.types import Array, Samples
from worker.raster.georeference import unplaced
from worker.raster.grid import Grid
from worker.raster.layer import RasterLayer
from worker.raster.placement import MapGrid

# The exact geometry is worked out at nodes this far apart, and is straight between them.
_NODE_PX = 32
# Bounds the memory that a very fine raster takes.
_LARGEST_SOURCE_PX = 3000
# So that no crack opens between the tiles of a mosaic.
_EDGE_SLACK_PX = 0.02
_SHRINKING = 1.25


class Warped:
    def __init__(self, layer: RasterLayer, grid: Grid) -> None:
        self._layer = layer
        self._grid = grid
        corners = grid.to_pixels(np.column_stack(layer.outline))
        self.outline = shapely.MultiPoint(corners).convex_hull
        self._shift = self._whole_pixel_shift(corners)
        scales = [grid.pixel_m / size for size in (layer.column_m, layer.row_m)]
        # About the spread of the box that one grid pixel covers, which keeps detail from aliasing.
        self._sigmas = [0.35 * math.sqrt(max(scale**2 - 1, 0.01)) for scale in scales]
        self._shrinks = max(scales) > _SHRINKING
        self._piece_px = max(1, int(_LARGEST_SOURCE_PX / max(*scales, 1)))

    def bounds(self) -> Array:
        """Returns left, top, right and bottom of the grid's pixels that the layer may cover."""
        slack = _NODE_PX if self._shift is None else 0
        bounds = np.add(self.outline.bounds, np.array([-1, -1, 1, 1]) * slack)
        return np.round(bounds).astype(int)

    def read(self, rows: slice, columns: slice) -> Samples:
        """Returns a window of the grid, which must lie within `bounds`."""
        if self._shift is not None:
            return self._layer.read(_moved(rows, self._shift[1]), _moved(columns, self._shift[0]))
        down, across = _pieces(rows, self._piece_px), _pieces(columns, self._piece_px)
        if len(down) == len(across) == 1:
            return self._resample(rows, columns)
        pieces = [[self._resample(row, column) for column in across] for row in down]
        return Samples(
            *(np.block([[each[at] for each in row] for row in pieces]) for at in range(3))
        )

    def _whole_pixel_shift(self, corners: Array) -> tuple[int, int] | None:
        if not isinstance(self._layer.placement, MapGrid):  # its rim says nothing of its middle
            return None
        shifts = np.column_stack(self._layer.placement.to_pixels(*self._layer.outline)) - corners
        x, y = whole = np.round(shifts[0])
        return (int(x), int(y)) if np.abs(shifts - whole).max() < _EDGE_SLACK_PX else None

    def _resample(self, rows: slice, columns: slice) -> Samples:
        file = self._layer.file
        (x, y), origin = self._source_positions(rows, columns)
        reach = 3 + math.ceil(4 * max(self._sigmas))
        low, high = np.transpose([cv2.minMaxLoc(each)[:2] for each in (x, y)]) + origin
        start = np.clip(np.floor(low) - reach, 0, (file.width, file.height)).astype(int)
        stop = np.clip(np.ceil(high) + reach, 0, (file.width, file.height)).astype(int)
        if np.any(stop <= start):
            return Samples.blank(x.shape)
        if np.any(stop - start > 3 * _LARGEST_SOURCE_PX):
            raise unplaced(file, "its georeferencing folds over on itself")
        source = self._layer.read(slice(start[1], stop[1]), slice(start[0], stop[0]))
        valid = np.ones(x.shape, bool)
        for axis, (positions, size) in enumerate(((x, file.width), (y, file.height))):
            first, last = -0.5 - _EDGE_SLACK_PX, size - 0.5 + _EDGE_SLACK_PX
            if low[axis] < first or high[axis] > last:
                valid &= (positions >= first - origin[axis]) & (positions <= last - origin[axis])
            positions += np.float32(origin[axis] - start[axis])
        values, fill = self._sample(source.values, x, y), np.zeros_like(valid)
        if not source.valid.all():
            # Dividing by the share of valid pixels keeps nodata from darkening its neighbours.
            weight = self._sample(source.valid, x, y)
            if source.fill.any():
                fill = valid & (weight <= 0.5) & (self._sample(source.fill, x, y) > 0.25)
            valid &= weight > 0.5
            np.divide(values, weight, out=values, where=valid)
        return Samples(values, valid, fill)

    def _sample(self, source: Array, x: Array, y: Array) -> Array:
        image, edge = source.astype(np.float32), cv2.BORDER_REPLICATE
        if not self._shrinks:
            return cv2.remap(image, x, y, cv2.INTER_CUBIC, borderMode=edge)
        across, down = self._sigmas
        blurred = cv2.GaussianBlur(image, (0, 0), sigmaX=across, sigmaY=down, borderType=edge)
        return cv2.remap(blurred, x, y, cv2.INTER_LINEAR, borderMode=edge)

    def _source_positions(self, rows: slice, columns: slice) -> tuple[list[Array], Array]:
        """Returns each pixel's place in the file, less an origin that keeps float32 exact."""
        down, across = (
            np.arange(span.start // _NODE_PX - 1, (span.stop - 1) // _NODE_PX + 2)
            for span in (rows, columns)
        )
        nodes = np.stack(np.meshgrid(across + 0.5, down + 0.5), axis=-1).reshape(-1, 2) * _NODE_PX
        lons, lats = self._grid.to_lonlat(nodes).T
        positions = np.array(self._layer.placement.to_pixels(lons, lats)) - 0.5
        if not np.isfinite(positions).all():
            raise unplaced(self._layer.file, "its georeferencing fails within the scene")
        origin = np.floor(positions.min(axis=1))
        sparse = (positions - origin[:, None]).astype(np.float32).reshape(2, len(down), len(across))
        window = _moved(rows, -down[0] * _NODE_PX), _moved(columns, -across[0] * _NODE_PX)
        dense = [cv2.resize(each, None, fx=_NODE_PX, fy=_NODE_PX)[window] for each in sparse]
        return dense, origin


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _pieces(span: slice, length: int) -> list[slice]:
    return [slice(at, min(at + length, span.stop)) for at in range(span.start, span.stop, length)]
