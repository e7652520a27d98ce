"""The ground's height, for scenes that come with RPCs and no map grid."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from detector.types import Array
from worker.errors import OutageError, RooftraceError
from worker.raster.file import RasterFile
from worker.raster.placement import MapGrid
from worker.settings.pipeline import PipelineSettings
from worker.storage import Reader, hrefs

_LARGEST_WINDOW_PX = 2**22


class Terrain:
    """The configured DEM, and a constant where there is none. It is opened when first needed."""

    def __init__(self, settings: PipelineSettings, stack: ExitStack) -> None:
        self.warnings: set[str] = set()
        self._settings = settings
        self._stack = stack

    def heights(self, lons: Array, lats: Array, default: float) -> Array:
        stated = self._settings.terrain_height_m
        heights = np.full(len(lons), np.nan)
        if self._settings.dem:
            with _as_outage():
                file, grid = self._dem
                columns, rows = grid.to_pixels(lons, lats)
                inside = (
                    (columns >= 0) & (columns <= file.width) & (rows >= 0) & (rows <= file.height)
                )
                if inside.any():
                    heights[inside] = _sample(file, np.stack([rows, columns])[:, inside] - 0.5)
        if np.isnan(heights).any():
            self.warnings.add("constant_terrain_height")
        return np.nan_to_num(heights, nan=default if stated is None else stated)

    @cached_property
    def _dem(self) -> tuple[RasterFile, MapGrid]:
        blob = Reader(self._settings, trusted=True).open(hrefs.absolute(self._settings.dem or ""))
        file = RasterFile(blob, self._stack)
        if not file.dataset.crs:
            raise OutageError("dem_unusable", "it has no CRS")
        return file, MapGrid(file.dataset.crs.to_wkt(), file.dataset.transform, width=file.width)


def _sample(file: RasterFile, points: Array) -> Array:
    """Bilinear heights at (row, column) points, NaN beside a void."""
    start = np.maximum(np.floor(points.min(axis=1)), 0).astype(int)
    stop = np.minimum(np.ceil(points.max(axis=1)) + 1, (file.height, file.width)).astype(int)
    if np.prod(stop - start) > _LARGEST_WINDOW_PX:
        return np.concatenate([_sample(file, half) for half in np.array_split(points, 2, axis=1)])
    values, valid = file.read((1,), *map(slice, start, stop))
    surface = np.where(valid, values * file.dataset.scales[0] + file.dataset.offsets[0], np.nan)
    return map_coordinates(surface, points - start[:, None], order=1, mode="nearest")


@contextmanager
def _as_outage() -> Iterator[None]:
    """The DEM is ours, so a fault in it must not turn sound items into dead letters."""
    try:
        yield
    except RooftraceError as error:
        raise OutageError("dem_unusable", f"ROOFTRACE_DEM cannot be used: {error}") from None
