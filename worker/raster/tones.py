"""From a file's stored values to brightness, where a palette or white-is-zero lies between."""

import numpy as np

from detector.types import Array, Mask
from worker.raster.file import RasterFile


class Tones:
    def __init__(self, file: RasterFile, bands: tuple[int, ...], nodata: float | None) -> None:
        self._file, self._bands, self._stored_nodata = file, bands, nodata
        self._palette = None if file.white is not None else file.palette
        self.dtype = np.dtype(file.dataset.dtypes[0] if self._palette is None else np.uint8)
        self.nodata = None if nodata is None else self._brightness_of_nodata(nodata)
        """As a brightness, which clipped roofs or shadows may share."""

    def read(self, rows: slice, columns: slice) -> tuple[Array, Mask]:
        """Pixels of the `nodata` brightness are left valid."""
        values, valid = self._file.read_stored(self._bands, rows, columns)
        if self._palette is not None:
            colours = self._palette.take(values, axis=0, mode="clip")
            valid &= (colours[..., 1] > 0) & (values != self._stored_nodata)
            return colours[..., 0], valid
        if (white := self._file.white) is not None:
            return white - values, valid
        return values, valid

    def _brightness_of_nodata(self, nodata: float) -> float | None:
        if self._palette is not None:
            return None
        nodata = nodata if self._file.white is None else self._file.white - nodata
        # An integer compares with integers without turning them into floats first.
        return int(nodata) if self.dtype.kind != "f" and float(nodata).is_integer() else nodata
