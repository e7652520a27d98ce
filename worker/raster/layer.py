"""One file's chosen bands, and where on Earth they lie."""

import math
import warnings
from typing import Any

import numpy as np
import rasterio
import shapely
from shapely.geometry.base import BaseGeometry

from detector.scan.fill import FillFinder
from detector.scan.tiling import Window
from detector.types import Samples
from worker.common.geometry import unwrap_longitudes
from worker.raster.bands import Brightness
from worker.raster.file import RasterFile
from worker.raster.georeference import LayerSpec, georeference, rpcs_of
from worker.raster.placement import Points, pixel_steps, rim
from worker.raster.rpc import HeightSource

_INNER_POINTS_A_SIDE = 9
_NEW_GROUND = 0.02
# An unrectified copy lies a little off its ortho, and that strip is no new ground.
_NEW_GROUND_IF_PLACED_OTHERWISE = 0.5


class RasterLayer:
    def __init__(
        self, file: RasterFile, bands: tuple[int, ...], spec: LayerSpec, terrain: HeightSource
    ) -> None:
        self.file = file
        self.bands = bands
        found = georeference(file, spec, terrain)
        self.placement, self.warning = found.placement, found.warning
        self.rpcs = rpcs_of(file, spec)
        with rasterio.Env(), warnings.catch_warnings(action="ignore"):
            self.outline: Points = self.placement.to_lonlat(*rim(file.width, file.height))
            self.interior: Points = self.placement.to_lonlat(*_inner(file.width, file.height))
            """Points within the outline, which move when the terrain does."""
            steps = pixel_steps(self.placement, file.width / 2, file.height / 2)
        self.column_m, self.row_m = np.hypot(*steps.T).tolist()
        """The ground that one pixel spans along a row, and down a column."""
        self.pixel_m = math.sqrt(abs(np.linalg.det(steps)))
        nodata = spec.nodata if file.nodata(bands[0]) is None else file.nodata(bands[0])
        self._brightness = Brightness(file, bands, nodata)
        self._fill = FillFinder(
            read=self._brightness.read,
            raster=Window(0, 0, file.width, file.height),
            pixel_m=self.pixel_m,
            nodata=self._brightness.nodata,
        )

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._brightness.dtype

    def read(self, rows: slice, columns: slice) -> Samples:
        """Returns a window of the file's own pixels. Those that are not valid are zero."""
        return self._fill.samples(rows, columns)


def adds_ground(layer: RasterLayer, others: list[RasterLayer]) -> bool:
    """Tells whether a layer covers ground that the others do not, or is only a copy of them."""
    middle = layer.outline[0][0]
    own = _outline(layer, middle)
    covered = shapely.union_all([_outline(each, middle) for each in others])
    is_placed_alike = type(layer.placement) is type(others[0].placement)
    least = _NEW_GROUND if is_placed_alike else _NEW_GROUND_IF_PLACED_OTHERWISE
    return (own - covered).area > least * own.area


def _outline(layer: RasterLayer, middle: float) -> BaseGeometry:
    lons, lats = layer.outline
    return shapely.MultiPoint(np.column_stack([unwrap_longitudes(lons, middle), lats])).convex_hull


def _inner(width: int, height: int) -> Points:
    shares = (np.arange(_INNER_POINTS_A_SIDE) + 0.5) / _INNER_POINTS_A_SIDE
    columns, rows = np.meshgrid(shares * width, shares * height)
    return columns.ravel(), rows.ravel()
