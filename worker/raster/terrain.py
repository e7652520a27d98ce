"""Gives the ground's height above the ellipsoid, for scenes that are placed by their RPCs.

Most DEMs count from the geoid, or mean sea level. egm96.tif is the EGM96 model of it by NGA, NASA
and Ohio State University, in the public domain. It is shipped because PROJ would have to fetch a
grid, and silently leaves heights alone without one.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from importlib.resources import files

import numpy as np
import pyproj
import rasterio
from pyproj.exceptions import ProjError
from rasterio.io import MemoryFile

from detector.types import Array
from worker.common.errors import OutageError, RooftraceError
from worker.raster.file import RasterFile
from worker.raster.placement import MapGrid
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access, Reader, hrefs

_LARGEST_WINDOW_PX = 2**22
_NODES_A_DEGREE = 4


class Terrain:
    """Reads heights from the configured DEM, and uses a constant where there is none."""

    def __init__(self, settings: PipelineSettings, stack: ExitStack) -> None:
        self.warnings: set[str] = set()
        self.is_given = bool(settings.dem) or settings.terrain_height_m is not None
        self._settings = settings
        self._stack = stack

    def heights(self, lons: Array, lats: Array, default: float) -> Array:
        constant = self._settings.terrain_height_m
        heights = np.full(len(lons), np.nan)
        if self._settings.dem:
            with _as_outage():
                heights = self._dem.heights(lons, lats)
            if self._dem.datum is None and not np.isnan(heights).all():
                self.warnings.add("dem_datum_unknown")
        if np.isnan(heights).any():
            self.warnings.add("constant_terrain_height")
        return np.nan_to_num(heights, nan=default if constant is None else constant)

    @cached_property
    def _dem(self) -> "_Dem":
        reader = Reader(self._settings, Access.for_setting(self._settings))
        # Unasked, GDAL leaves out the vertical part of an older GeoTIFF's CRS.
        with rasterio.Env(GTIFF_REPORT_COMPD_CS="YES"):
            blob = reader.open(hrefs.absolute(self._settings.dem or ""))
            return _Dem(RasterFile(blob, self._stack, reader), self._settings.dem_heights)


class _Dem:
    def __init__(self, file: RasterFile, usual_datum: str | None) -> None:
        if not (
            crs := file.dataset.crs.to_wkt(version="WKT2_2019") if file.dataset.crs else file.prj
        ):
            raise OutageError("dem_unusable", "it has no CRS")
        self._file = file
        self._grid = MapGrid(crs, file.world_transform or file.dataset.transform, width=file.width)
        declared, self._metres_a_unit = _vertical(pyproj.CRS(crs))
        self.datum = declared or usual_datum

    def heights(self, lons: Array, lats: Array) -> Array:
        """Returns heights above the ellipsoid, and NaN where the DEM has none."""
        file, heights = self._file, np.full(len(lons), np.nan)
        columns, rows = self._grid.to_pixels(lons, lats)
        inside = (columns >= 0) & (columns <= file.width) & (rows >= 0) & (rows <= file.height)
        if inside.any():
            points = np.stack([rows, columns])[:, inside] - 0.5
            heights[inside] = _sample(file, points) * self._metres_a_unit
            if self.datum == "geoid":
                heights[inside] += geoid_heights(lons[inside], lats[inside])
        return heights


def geoid_heights(lons: Array, lats: Array) -> Array:
    """Returns the geoid's height above the WGS 84 ellipsoid, in metres."""
    nodes = np.stack([90 - lats, (lons + 180) % 360]) * _NODES_A_DEGREE
    return _bilinear(_geoid(), nodes)


@cache
def _geoid() -> Array:
    """Loads the grid, which runs from 90 north to 90 south and from 180 west to 180 east."""
    data = files("worker.raster").joinpath("egm96.tif").read_bytes()
    with MemoryFile(data) as memory, memory.open() as file:
        metres = file.read(1).astype(np.float32) * np.float32(file.scales[0])
    return np.column_stack([metres, metres[:, 0]])


def _vertical(crs: pyproj.CRS) -> tuple[str | None, float]:
    """Returns a CRS's vertical datum and unit. Every sea level is taken for EGM96."""
    if len(crs.axis_info) < 3:
        return None, 1
    vertical = crs.sub_crs_list[-1] if crs.is_compound else None
    said = f"{vertical.name} {vertical.datum and vertical.datum.name}".lower() if vertical else ""
    datum = "ellipsoid" if not vertical or "ellipsoid" in said else "geoid"
    is_unit_alone = vertical and set(said.split()) <= {"unknown", "unnamed", "none"}
    return None if is_unit_alone else datum, crs.axis_info[2].unit_conversion_factor


def _sample(file: RasterFile, points: Array) -> Array:
    """Returns bilinear heights at (row, column) points, and NaN beside a void."""
    start = np.maximum(np.floor(points.min(axis=1)), 0).astype(int)
    stop = np.minimum(np.ceil(points.max(axis=1)) + 1, (file.height, file.width)).astype(int)
    if np.prod(stop - start) > _LARGEST_WINDOW_PX:
        return np.concatenate([_sample(file, half) for half in np.array_split(points, 2, axis=1)])
    values, valid = file.read((1,), *map(slice, start, stop))
    surface = np.where(valid, values * file.dataset.scales[0] + file.dataset.offsets[0], np.nan)
    return _bilinear(surface, points - start[:, None])


def _bilinear(surface: Array, points: Array) -> Array:
    from scipy.ndimage import map_coordinates  # slow to import, and most scenes need no terrain

    return map_coordinates(surface, points, order=1, mode="nearest")


@contextmanager
def _as_outage() -> Iterator[None]:
    """Reports a fault in the DEM as an outage, so that sound Items do not become dead letters."""
    try:
        yield
    except (RooftraceError, ProjError) as error:
        raise OutageError("dem_unusable", f"ROOFTRACE_DEM cannot be used: {error}") from None
