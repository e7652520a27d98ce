"""Chooses the square metric grid on which a scene is searched."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from detector.scan.contrast import REACH_PX
from detector.scan.tiling import CELL_PX
from detector.types import Array, Sun, View, heading
from worker.common.errors import InvalidInputError, SkipError
from worker.common.geometry import unwrap_longitudes
from worker.raster.layer import RasterLayer
from worker.raster.placement import MapGrid, pixel_steps, rim, utm_zone

# A raster whose pixels are this close to the wanted size is not worth blurring by a resampling.
_CLOSE_ENOUGH = 0.02
# A network's answer changes a little with a shift that is no multiple of its stride. Grids start
# on such multiples from their CRS's origin, so that two deliveries of one scene agree.
_LATTICE_PX = CELL_PX
# So that a building on the area's edge is seen whole, in the contrast of its surroundings.
_AREA_MARGIN_PX = 400 + REACH_PX
_LONGEST_SIDE_PX = 1_000_000

Angles = TypeVar("Angles", Sun, View)


@dataclass(frozen=True)
class Grid:
    placement: MapGrid
    width: int
    height: int

    @cached_property
    def centre(self) -> tuple[float, float]:
        lon, lat = self.placement.to_lonlat(np.array([self.width / 2]), np.array([self.height / 2]))
        return math.remainder(lon[0], 360), float(lat[0])

    @cached_property
    def _steps(self) -> Array:
        return pixel_steps(self.placement, self.width / 2, self.height / 2)

    @property
    def pixel_m(self) -> float:
        """The size of a pixel on the ground, which differs a little from that on the map."""
        return math.sqrt(abs(np.linalg.det(self._steps)))

    @property
    def edge(self) -> Array:
        """Points round the grid, in degrees."""
        return self.to_lonlat(np.column_stack(rim(self.width, self.height)))

    @cached_property
    def crosses_antimeridian(self) -> bool:
        return bool(abs(self.edge[:, 0]).max() > 180)

    def from_top(self, azimuth: float) -> float:
        """Converts an azimuth from true north to one from the top of the grid."""
        east, south = heading(azimuth)
        x, y = np.linalg.solve(self._steps.T, [east, -south])
        return math.degrees(math.atan2(x, -y)) % 360

    def from_north(self, azimuth: float) -> float:
        """Converts an azimuth from the top of the grid to one from true north."""
        east, north = self._steps.T @ heading(azimuth)
        return math.degrees(math.atan2(east, north)) % 360

    def turned(self, angles: Angles | None) -> Angles | None:
        """Returns the sun or the view with its azimuth measured from the top of the grid."""
        return angles and replace(angles, azimuth=self.from_top(angles.azimuth))

    def to_lonlat(self, points: Array) -> Array:
        """Converts pixels to degrees. Longitudes run on past 180, so that shapes stay whole."""
        lons, lats = self.placement.to_lonlat(points[:, 0], points[:, 1])
        return np.column_stack([unwrap_longitudes(lons, self.centre[0]), lats])

    def to_pixels(self, points: Array) -> Array:
        return np.column_stack(self.placement.to_pixels(points[:, 0], points[:, 1]))

    def clip(self, area: BaseGeometry) -> BaseGeometry:
        """Returns the part of an area in degrees that lies on the grid, in pixels."""
        around = shapely.box(*self.edge.min(axis=0), *self.edge.max(axis=0)).buffer(1e-3)
        turns = [shapely.affinity.translate(area, turn) & around for turn in (-360, 0, 360)]
        pixels = shapely.transform(shapely.union_all(turns).segmentize(1e-3), self.to_pixels)
        return shapely.make_valid(pixels) & shapely.box(0, 0, self.width, self.height)

    def window(self, left: int, top: int, right: int, bottom: int) -> "Grid":
        moved = self.placement.transform @ Affine.translation(left, top)
        placement = MapGrid(self.placement.crs, moved, width=right - left)
        return Grid(placement, right - left, bottom - top)


def choose_grid(layers: list[RasterLayer], pixel_m: float, most_pixels: int) -> Grid:
    """Returns a grid that holds all layers: the raster's own if it will do, else one in UTM."""
    lattice = _own_lattice(layers[0], pixel_m) or _utm_lattice(layers[0], pixel_m)
    corners = np.concatenate([lattice.to_pixels(*layer.outline) for layer in layers], axis=1)
    start = np.floor((corners.min(axis=1) + 0.01) / _LATTICE_PX) * _LATTICE_PX
    stop = np.maximum(np.ceil(corners.max(axis=1) - 0.01), start + 1)
    if not (np.all(stop - start <= _LONGEST_SIDE_PX) and np.prod(stop - start) <= most_pixels):
        raise InvalidInputError(
            "too_large", "the scene spans too much ground: see ROOFTRACE_MAX_PIXELS"
        )
    return Grid(lattice, 0, 0).window(*map(int, (*start, *stop)))


def crop(grid: Grid, area: BaseGeometry) -> Grid:
    """Cuts the grid down to an area in degrees and a margin round it."""
    if (inside := grid.clip(area)).is_empty:
        raise outside_area()
    bounds = np.add(inside.bounds, np.array([-1, -1, 1, 1]) * _AREA_MARGIN_PX)
    aligned = np.clip(bounds // _LATTICE_PX * _LATTICE_PX, 0, (grid.width, grid.height) * 2)
    return grid.window(*map(int, aligned))


def outside_area() -> SkipError:
    return SkipError("outside_area", "the raster lies outside ROOFTRACE_AREA_OF_INTEREST or --bbox")


def _own_lattice(layer: RasterLayer, pixel_m: float) -> MapGrid | None:
    """Returns the layer's own grid, north up, if its pixels are squares of the wanted size."""
    if not isinstance(layer.placement, MapGrid):
        return None
    width, height = layer.file.width, layer.file.height
    a, b, c, d, e, f = layer.placement.transform[:6]
    if abs(b) * height > 0.01 * abs(a) or abs(d) * width > 0.01 * abs(e):
        return None
    upright = Affine(abs(a), 0, min(c, c + a * width), 0, -abs(e), max(f, f + e * height))
    lattice = MapGrid(layer.placement.crs, upright, width=width)
    for corner in ((0, 0), (width, height)):
        steps = pixel_steps(lattice, *corner) / pixel_m
        is_square = np.allclose(steps @ steps.T, np.eye(2), rtol=0, atol=2 * _CLOSE_ENOUGH)
        if not is_square or np.linalg.det(steps) > 0:  # some national grids are mirror images
            return None
    to_origin = np.round(~upright @ (0, 0)) % _LATTICE_PX
    return MapGrid(lattice.crs, upright @ Affine.translation(*to_origin.tolist()), width=width)


def _utm_lattice(layer: RasterLayer, pixel_m: float) -> MapGrid:
    lons, lats = layer.outline
    zone = utm_zone(unwrap_longitudes(lons, lons[0]).mean(), lats.mean())
    return MapGrid(zone, Affine.scale(pixel_m, -pixel_m))
