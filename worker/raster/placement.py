"""Converts between a raster's pixels and degrees, by a map grid or by control points.

Pixel coordinates are (column, row) from the top left corner of the first pixel.
"""

import math
import threading
from functools import lru_cache
from typing import Protocol, TypeAlias

import numpy as np
import pyproj
from affine import Affine
from pyproj.exceptions import ProjError
from rasterio._err import CPLE_BaseError
from rasterio.control import GroundControlPoint
from rasterio.errors import RasterioError
from rasterio.transform import GCPTransformer

from detector.types import Array
from worker.common.geometry import unwrap_longitudes

Points: TypeAlias = tuple[Array, Array]
FAULTS = (ProjError, RasterioError, CPLE_BaseError, ValueError, LookupError, TypeError)
"""What GDAL and PROJ raise when georeferencing is unusable."""

_ELLIPSOID = pyproj.Geod(ellps="WGS84")
# Over hills, the edge of an unrectified scene is far from straight.
_POINTS_A_SIDE = 128

# With PROJ_NETWORK=ON, a raster's CRS could make PROJ fetch grids, and two workers disagree.
pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]


class Placement(Protocol):
    def to_lonlat(self, columns: Array, rows: Array) -> Points: ...

    def to_pixels(self, lons: Array, lats: Array) -> Points: ...


class MapGrid:
    def __init__(self, crs: str, transform: Affine, *, width: int = 0) -> None:
        self.crs = crs
        self.transform = transform
        self._to_lonlat, self._from_lonlat, self._turn = _projection(crs)
        self._middle = transform.c + transform.a * width / 2

    def to_lonlat(self, columns: Array, rows: Array) -> Points:
        return self._to_lonlat.transform(*_apply(self.transform, columns, rows))

    def to_pixels(self, lons: Array, lats: Array) -> Points:
        x, y = self._from_lonlat.transform(lons, lats)
        # A raster may run on past the antimeridian, where PROJ starts again from the other side.
        x = unwrap_longitudes(x, self._middle, self._turn) if self._turn else x
        return _apply(~self.transform, x, y)


class ControlPoints:
    """Places a raster by GDAL's polynomial, fitted in UTM, where it has no seam to cross."""

    def __init__(self, points: list[GroundControlPoint], crs: str) -> None:
        xs, ys = np.array([(point.x, point.y) for point in points]).T
        lons, lats = MapGrid(crs, Affine.identity()).to_lonlat(xs, ys)
        self._plane = MapGrid(utm_zone(lons[0], lats[0]), Affine.identity())
        planar = zip(points, *self._plane.to_pixels(lons, lats), strict=True)
        self._fit = GCPTransformer([GroundControlPoint(p.row, p.col, x, y) for p, x, y in planar])
        self._lock = threading.Lock()

    def to_lonlat(self, columns: Array, rows: Array) -> Points:
        with self._lock:
            return self._plane.to_lonlat(*self._fit.xy(rows, columns, offset="ul"))

    def to_pixels(self, lons: Array, lats: Array) -> Points:
        with self._lock:
            rows, columns = self._fit.rowcol(*self._plane.to_pixels(lons, lats), op=np.positive)
        return columns, rows


def rim(width: float, height: float) -> Points:
    """Returns points round a raster's edge, as columns and rows."""
    along = np.linspace(0, 1, _POINTS_A_SIDE, endpoint=False)
    across = np.concatenate([along, np.ones_like(along), 1 - along, np.zeros_like(along)])
    return across * width, np.roll(across, _POINTS_A_SIDE) * height


def pixel_steps(placement: Placement, column: float, row: float, span: float = 16) -> Array:
    """Returns the metres (east, north) of a step to the next column, and of one to the next row."""
    lons, lats = placement.to_lonlat(column + np.array([0, span, 0]), row + np.array([0, 0, span]))
    azimuths, _, metres = _ELLIPSOID.inv(lons[[0, 0]], lats[[0, 0]], lons[1:], lats[1:])
    turns = np.radians(azimuths)
    return np.stack([np.sin(turns), np.cos(turns)], axis=1) * metres[:, None] / span


def utm_zone(lon: float, lat: float) -> str:
    return f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6)}"


def _apply(transform: Affine, x: Array, y: Array) -> Points:
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


@lru_cache(maxsize=64)
def _projection(text: str) -> tuple[pyproj.Transformer, pyproj.Transformer, float | None]:
    """Returns transformers to and from degrees, and the world's width if the CRS wraps round."""
    crs = pyproj.CRS(text).to_2d()
    unit = crs.axis_info[0].unit_conversion_factor
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    turn = None
    if crs.is_geographic:
        turn = round(math.tau / unit, 9)
    elif method.startswith(("Popular", "Mercator", "Equidistant Cylindrical")):
        edge = pyproj.Proj(crs)
        turn = 360 * abs(edge(1, 0)[0] - edge(0, 0)[0])
    return (
        pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True),
        pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True),
        turn,
    )
