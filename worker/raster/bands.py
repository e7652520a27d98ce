"""Chooses the bands of a file, and reads them as brightness."""

import numpy as np
from rasterio.enums import ColorInterp

from detector.types import Array, Mask
from worker.common.errors import InvalidInputError
from worker.raster.file import RasterFile
from worker.raster.georeference import LayerSpec
from worker.storage import hrefs

_VISIBLE = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


def grey_bands(file: RasterFile, spec: LayerSpec) -> tuple[int, ...]:
    """Returns the PAN band, or the several bands whose mean is grey."""
    return _listed(file, spec) or _described_as_pan(file) or _visible(file)


def listed_band(file: RasterFile, spec: LayerSpec) -> tuple[int, ...]:
    if not (bands := _listed(file, spec)):
        detail = f"{hrefs.shown(file.href)} does not have the bands that its item lists"
        raise InvalidInputError("invalid_item", detail)
    return bands[:1]


class Brightness:
    """Reads stored values as brightness, undoing a palette or a white-is-zero encoding."""

    def __init__(self, file: RasterFile, bands: tuple[int, ...], nodata: float | None) -> None:
        self._file, self._bands, self._stored_nodata = file, bands, nodata
        self._palette = None if file.white is not None else file.palette
        self.dtype = np.dtype(file.dataset.dtypes[0] if self._palette is None else np.uint8)
        self.nodata = None if nodata is None else self._brightness_of_nodata(nodata)
        """The nodata value as a brightness. Clipped roofs or shadows may have it too."""

    def read(self, rows: slice, columns: slice) -> tuple[Array, Mask]:
        """Returns a window and its valid pixels, which still include those that equal `nodata`."""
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


def _listed(file: RasterFile, spec: LayerSpec) -> tuple[int, ...]:
    counts = (file.dataset.count, len(file.image_bands))
    return spec.bands if spec.listed_bands in counts else ()


def _described_as_pan(file: RasterFile) -> tuple[int, ...]:
    names = enumerate(file.band_names, 1)
    pan = (band for band, name in names if (name or "").strip().lower() in ("pan", "panchromatic"))
    return tuple(pan)[:1]


def _visible(file: RasterFile) -> tuple[int, ...]:
    """Returns red, green and blue, else the first bands. The second of only two is a mask."""
    kinds = enumerate(file.band_kinds, 1)
    bands = tuple(band for band, kind in kinds if kind in _VISIBLE) or file.image_bands
    return bands[:3] if len(bands) > 2 else bands[:1]
