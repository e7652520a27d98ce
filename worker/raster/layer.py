"""One file's chosen bands, and where on Earth they lie."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import rasterio
from affine import Affine
from pyproj.exceptions import ProjError
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from detector.scan.fill import COLLAR_M, find_collar
from detector.types import Array, Mask
from worker.errors import InvalidInputError
from worker.raster import formats
from worker.raster.file import RasterFile
from worker.raster.placement import (
    Camera,
    ControlPoints,
    Ground,
    MapGrid,
    Placement,
    Points,
    pixel_steps,
)
from worker.storage import hrefs

_FINEST_PIXEL_M = 0.01
# Over hills, the edge of an unrectified scene is far from straight.
_POINTS_A_SIDE = 128


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What an item says of a file. The file itself is believed first."""

    copies: list[str]
    bands: tuple[int, ...] = ()
    listed_bands: int = 0
    """How many bands the item lists. If the file has another count, `bands` cannot be trusted."""
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    nodata: float | None = None


class Layer:
    def __init__(
        self, file: RasterFile, bands: tuple[int, ...], wanted: Wanted, ground: Ground
    ) -> None:
        self.file = file
        self.bands = bands
        self._nodata = wanted.nodata if file.dataset.nodata is None else None
        try:
            # What goes wrong here shows in the numbers, and GDAL must not print it to the log.
            with rasterio.Env(), warnings.catch_warnings(action="ignore"):
                self.placement = _place(file, wanted, ground)
                self.outline: Points = self.placement.to_lonlat(*rim(file.width, file.height))
                steps = pixel_steps(self.placement, file.width / 2, file.height / 2)
        except (ProjError, RasterioError, CPLE_BaseError, ValueError, LookupError) as error:
            raise unplaced(file, f"its georeferencing is unusable: {str(error)[:200]}") from None
        self.column_m, self.row_m = np.hypot(*steps.T).tolist()
        """The ground that one pixel spans along a row, and down a column."""
        on_earth = np.isfinite(self.outline).all() and np.isfinite(steps).all()
        if not (on_earth and np.abs(self.outline[1]).max() <= 90):
            raise unplaced(file, "its georeferencing puts it nowhere on Earth")
        self.pixel_m = math.sqrt(abs(np.linalg.det(steps)))
        if min(self.pixel_m, self.column_m, self.row_m) < _FINEST_PIXEL_M:
            raise unplaced(file, "its georeferencing gives pixels of under a centimetre")

    def read(self, rows: slice, columns: slice) -> tuple[Array, Mask]:
        """A window of the file's own pixels. Those that are not valid are zero."""
        values, valid = self._read(rows, columns)
        if ((values == 0) & valid).any():
            valid &= ~self._collar(rows, columns)
        return values, valid

    def _read(self, rows: slice, columns: slice) -> tuple[Array, Mask]:
        values, valid = self.file.read(self.bands, rows, columns)
        if self._nodata is not None:
            valid &= values != self._nodata
            values[~valid] = 0
        return values, valid

    def _collar(self, rows: slice, columns: slice) -> Mask:
        """Judged in a wider window, so that it does not matter where a tile ends."""
        reach = int(np.clip(COLLAR_M / self.pixel_m, 4, 256))
        top, left = max(rows.start - reach, 0), max(columns.start - reach, 0)
        bottom = min(rows.stop + reach, self.file.height)
        right = min(columns.stop + reach, self.file.width)
        values, _ = self._read(slice(top, bottom), slice(left, right))
        on_edge = (top == 0, bottom == self.file.height, left == 0, right == self.file.width)
        collar = find_collar(values == 0, reach, on_edge)
        return collar[
            rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
        ]


def rim(width: float, height: float) -> Points:
    """Points round a raster's edge, as columns and rows."""
    along = np.linspace(0, 1, _POINTS_A_SIDE, endpoint=False)
    across = np.concatenate([along, np.ones_like(along), 1 - along, np.zeros_like(along)])
    return across * width, np.roll(across, _POINTS_A_SIDE) * height


def unplaced(file: RasterFile, why: str) -> InvalidInputError:
    return InvalidInputError("no_georeference", f"cannot place {hrefs.shown(file.href)}: {why}")


def _place(file: RasterFile, wanted: Wanted, ground: Ground) -> Placement:
    """By the most exact means that there is."""
    own_crs, own = file.dataset.crs, file.dataset.transform
    crs = own_crs.to_wkt() if own_crs else wanted.crs
    # An unrectified NITF states its corners roughly, and GDAL makes a grid of them.
    is_rough = file.format is formats.NITF and not (own_crs and own_crs.is_projected)
    if file.rpcs and (is_rough or own.is_identity or not own_crs):
        return Camera(file.rpcs, ground)
    transform = file.world_transform or (None if own.is_identity else own)
    if transform and crs:
        return MapGrid(crs, transform, width=file.width)
    points, points_crs = file.gcps
    if len(points) >= 3 and (crs := points_crs.to_wkt() if points_crs else crs):
        return ControlPoints(points, crs)
    if wanted.crs and wanted.transform:
        return MapGrid(wanted.crs, Affine(*wanted.transform), width=file.width)
    raise unplaced(file, "it has no CRS" if transform else "it has no map grid, RPCs or GCPs")
