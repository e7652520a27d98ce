"""A square of the web map, by its usual zoom, column and row, and the boxes that reach it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from affine import Affine

from detector.types import Array
from worker.common.geometry import (
    EQUATOR_RADIUS_M,
    Box,
    from_mercator,
    to_mercator,
    unwrap_longitudes,
)
from worker.raster.grid import Grid
from worker.raster.placement import MapGrid

SIDE_PX = 256
_DEEPEST_ZOOM = 24
_EQUATOR_M = math.tau * EQUATOR_RADIUS_M


@dataclass(frozen=True)
class MapTile:
    zoom: int
    column: float
    row: float
    """The map asks for whole numbers. A close-up of a building lies between them."""

    @property
    def exists(self) -> bool:
        return self.zoom <= _DEEPEST_ZOOM and max(self.column, self.row) < 2**self.zoom

    @cached_property
    def grid(self) -> Grid:
        step = _EQUATOR_M / self._world_px
        left, top = (each * SIDE_PX * step - _EQUATOR_M / 2 for each in (self.column, self.row))
        transform = Affine(step, 0, left, 0, -step, -top)
        return Grid(MapGrid("EPSG:3857", transform, width=SIDE_PX), SIDE_PX, SIDE_PX)

    @cached_property
    def pixel_m(self) -> float:
        _, latitude = self.to_lonlat(SIDE_PX / 2, SIDE_PX / 2)
        return _EQUATOR_M / self._world_px * math.cos(math.radians(latitude))

    def to_lonlat(self, x: Array | float, y: Array | float) -> tuple[Array, Array]:
        across = np.add(x, self.column * SIDE_PX) / self._world_px
        return from_mercator(across, np.add(y, self.row * SIDE_PX) / self._world_px)

    def to_pixels(self, longitudes: Array, latitudes: Array) -> tuple[Array, Array]:
        """Longitudes are taken on the tile's own side of the antimeridian."""
        middle, _ = self.to_lonlat(SIDE_PX / 2, 0)
        across, down = to_mercator(unwrap_longitudes(longitudes, float(middle)), latitudes)
        return (
            across * self._world_px - self.column * SIDE_PX,
            down * self._world_px - self.row * SIDE_PX,
        )

    def box(self, margin_px: float = 0) -> Box:
        edges = np.array([-margin_px, SIDE_PX + margin_px])
        (west, east), (north, south) = self.to_lonlat(edges, edges)
        return west, south, east, north

    def meets(self, boxes: Array, margin_px: float = 0) -> Array:
        return meeting(boxes, self.box(margin_px))

    def spans_px(self, boxes: Array) -> Array:
        """The longer side of each box on the screen."""
        west, south, east, north = boxes
        degrees = np.maximum(_width(west, east), (north - south) / np.cos(np.radians(south)))
        return degrees / 360 * self._world_px

    @property
    def _world_px(self) -> int:
        return SIDE_PX * 2**self.zoom


def meeting(boxes: Array, box: Box) -> Array:
    """Returns the indices of those that reach a box. `boxes` is west, south, east and north."""
    left, bottom, right, top = box
    level = np.flatnonzero((boxes[1] <= top) & (boxes[3] >= bottom))
    west, east = boxes[0][level], boxes[2][level]
    half, own_half = _width(west, east) / 2, _width(np.array(left), np.array(right)) / 2
    apart = np.abs(unwrap_longitudes(west + half - left - own_half, 0))
    return level[apart <= half + own_half]


def centres(boxes: Array) -> tuple[Array, Array]:
    west, south, east, north = boxes
    return west + _width(west, east) / 2, (south + north) / 2


def _width(west: Array, east: Array) -> Array:
    return east - west + 360 * (west > east)
