"""Places a raster by its RPCs, and finds from them where the satellite stood."""

import math
import threading
import warnings
from typing import Protocol

import numpy as np
import pyproj
import rasterio
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

from detector.types import Array, View
from worker.raster.placement import FAULTS, MapGrid, Points

_TERRAIN_STEPS = 4
_FIT_PX = 1.0
_LEAST_LEAN_PX = 1.0
"""How far the RPCs' range of heights must move a pixel, for them to tell of any height."""
_RISE_M = 100
_INCIDENCES = (0.01, 70)


class HeightSource(Protocol):
    is_given: bool
    """Whether the user has set a DEM or a height."""

    def heights(self, lons: Array, lats: Array, default: float) -> Array: ...


class Camera:
    """Places an unrectified scene by GDAL's RPC model and the height of the terrain."""

    def __init__(
        self, rpcs: RPC, terrain: HeightSource | None = None, usual_height: float | None = None
    ) -> None:
        """`usual_height` is used where the terrain's is not known."""
        self._model = RPCTransformer(
            rpcs, RPC_PIXEL_ERROR_THRESHOLD="0.001", RPC_MAX_ITERATIONS="40"
        )
        self._terrain = terrain
        self._usual = rpcs.height_off if usual_height is None else usual_height
        self._lock = threading.Lock()

    def to_lonlat(self, columns: Array, rows: Array) -> Points:
        points = self.along_sight(columns, rows, self._usual)
        for _ in range(_TERRAIN_STEPS):
            points = self.along_sight(columns, rows, self._heights(*points))
        return points

    def to_pixels(self, lons: Array, lats: Array) -> Points:
        return self.project(lons, lats, self._heights(lons, lats))

    def along_sight(self, columns: Array, rows: Array, heights: Array | float) -> Points:
        with self._lock:
            return self._model.xy(rows, columns, np.full(len(rows), heights), offset="ul")

    def project(self, lons: Array, lats: Array, heights: Array | float) -> Points:
        heights = np.full(len(lons), heights)
        with self._lock:
            rows, columns = self._model.rowcol(lons, lats, heights, op=np.positive)
        return columns, rows

    def _heights(self, lons: Array, lats: Array) -> Array | float:
        return self._terrain.heights(lons, lats, self._usual) if self._terrain else self._usual


class OrthoReady:
    """Places an ortho-ready product: a map grid made as if all ground lay at one base height.

    The ground is seen where its line of sight crosses that height. The RPCs serve only for that
    line, so this holds for any tile or crop of the product.
    """

    def __init__(
        self, grid: MapGrid, rpcs: RPC, base_height_m: float, terrain: HeightSource
    ) -> None:
        self._grid, self._base = grid, base_height_m
        self._camera = Camera(rpcs, terrain, usual_height=base_height_m)

    def to_lonlat(self, columns: Array, rows: Array) -> Points:
        on_base = self._grid.to_lonlat(columns, rows)
        return self._camera.to_lonlat(*self._camera.project(*on_base, self._base))

    def to_pixels(self, lons: Array, lats: Array) -> Points:
        seen = self._camera.to_pixels(lons, lats)
        return self._grid.to_pixels(*self._camera.along_sight(*seen, self._base))


def base_height(grid: MapGrid, rpcs: RPC, width: int, height: int) -> float | None:
    """Finds the one height at which the RPCs agree with the grid.

    There is none for a true ortho that has kept the RPCs of the image that it was made from.
    """
    pixels = np.reshape(np.meshgrid(np.linspace(0, width, 3), np.linspace(0, height, 3)), (2, -1))
    camera, points, base = Camera(rpcs), grid.to_lonlat(*pixels), rpcs.height_off
    for _ in range(3):
        miss = np.array(camera.project(*points, base)) - pixels
        lean = np.array(camera.project(*points, base + 1)) - pixels - miss
        if not np.abs(lean).max() * rpcs.height_scale > _LEAST_LEAN_PX:
            return None
        base -= float((miss * lean).sum() / (lean**2).sum())
    is_plausible = abs(base - rpcs.height_off) <= 2 * rpcs.height_scale
    return base if is_plausible and np.abs(miss).max() < _FIT_PX else None


def view_from(rpcs: RPC, lon: float, lat: float) -> View | None:
    """Follows the line of sight through a point upwards. None if the RPCs show no lean."""
    try:
        with rasterio.Env(), warnings.catch_warnings(action="ignore"):
            camera = Camera(rpcs)
            pixel = camera.project(np.array([lon]), np.array([lat]), rpcs.height_off)
            low, high = (camera.along_sight(*pixel, rpcs.height_off + up) for up in (0, _RISE_M))
            azimuth, _, metres = pyproj.Geod(ellps="WGS84").inv(*np.ravel([low, high]))
    except FAULTS:
        return None
    incidence = math.degrees(math.atan2(metres, _RISE_M))
    if not _INCIDENCES[0] <= incidence <= _INCIDENCES[1]:
        return None
    return View(azimuth=round(azimuth, 2) % 360, incidence=round(incidence, 2))
