"""One file's chosen bands, and where on Earth they lie."""

import math
import warnings
from typing import Any

import numpy as np
import rasterio

from detector.scan.fill import FillFinder
from detector.scan.tiling import Window
from detector.types import Samples
from worker.raster.file import RasterFile
from worker.raster.georeference import georeference, rpcs_of
from worker.raster.placement import Ground, Points, pixel_steps, rim
from worker.raster.spec import LayerSpec
from worker.raster.tones import Tones

_INNER_POINTS_A_SIDE = 9


class Layer:
    def __init__(
        self, file: RasterFile, bands: tuple[int, ...], spec: LayerSpec, ground: Ground
    ) -> None:
        self.file = file
        self.bands = bands
        found = georeference(file, spec, ground)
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


def _inner(width: int, height: int) -> Points:
    shares = (np.arange(_INNER_POINTS_A_SIDE) + 0.5) / _INNER_POINTS_A_SIDE
    columns, rows = np.meshgrid(shares * width, shares * height)
    return columns.ravel(), rows.ravel()
