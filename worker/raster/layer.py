"""One file's chosen bands, and where on Earth they lie."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from pyproj.exceptions import ProjError
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from detector.scan.fill import FillFinder
from detector.scan.tiling import Window
from detector.types import Samples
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
from worker.raster.tones import Tones
from worker.storage import hrefs

_FINEST_PIXEL_M = 0.01
# Over hills, the edge of an unrectified scene is far from straight.
_POINTS_A_SIDE = 128


@dataclass(frozen=True, kw_only=True)
class LayerSpec:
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
        self, file: RasterFile, bands: tuple[int, ...], spec: LayerSpec, ground: Ground
    ) -> None:
        self.file = file
        self.bands = bands
        try:
            # What goes wrong here shows in the numbers, and GDAL must not print it to the log.
            with rasterio.Env(), warnings.catch_warnings(action="ignore"):
                self.placement = _place(file, spec, ground)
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
        nodata = spec.nodata if file.nodata(bands[0]) is None else file.nodata(bands[0])
        self._tones = Tones(file, bands, nodata)
        self._fill = FillFinder(
            read=self._tones.read,
            raster=Window(0, 0, file.width, file.height),
            pixel_m=self.pixel_m,
            nodata=self._tones.nodata,
        )

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._tones.dtype

    def read(self, rows: slice, columns: slice) -> Samples:
        """A window of the file's own pixels. Those that are not valid are zero."""
        return self._fill.samples(rows, columns)


def rim(width: float, height: float) -> Points:
    """Points round a raster's edge, as columns and rows."""
    along = np.linspace(0, 1, _POINTS_A_SIDE, endpoint=False)
    across = np.concatenate([along, np.ones_like(along), 1 - along, np.zeros_like(along)])
    return across * width, np.roll(across, _POINTS_A_SIDE) * height


def unplaced(file: RasterFile, why: str) -> InvalidInputError:
    return InvalidInputError("no_georeference", f"cannot place {hrefs.shown(file.href)}: {why}")


def _place(file: RasterFile, spec: LayerSpec, ground: Ground) -> Placement:
    """By the most exact means that there is."""
    own_crs, own = file.dataset.crs, file.dataset.transform
    crs = own_crs.to_wkt() if own_crs else spec.crs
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
    if spec.crs and spec.transform:
        return MapGrid(spec.crs, Affine(*spec.transform), width=file.width)
    raise unplaced(file, "it has no CRS" if transform else "it has no map grid, RPCs or GCPs")
