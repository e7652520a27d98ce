"""Which bands of a file to read."""

from rasterio.enums import ColorInterp

from worker.common.errors import InvalidInputError
from worker.raster.file import RasterFile
from worker.raster.spec import LayerSpec
from worker.storage import hrefs

_VISIBLE = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


def grey_bands(file: RasterFile, spec: LayerSpec) -> tuple[int, ...]:
    """The PAN band, or the several whose mean is grey."""
    return _listed(file, spec) or _described_as_pan(file) or _visible(file)


def _listed(file: RasterFile, spec: LayerSpec) -> tuple[int, ...]:
    counts = (file.dataset.count, len(file.image_bands))
    return spec.bands if spec.listed_bands in counts else ()


def listed_band(file: RasterFile, spec: LayerSpec) -> tuple[int, ...]:
    if not (bands := _listed(file, spec)):
        detail = f"{hrefs.shown(file.href)} does not have the bands that its item lists"
        raise InvalidInputError("invalid_item", detail)
    return bands[:1]


def _described_as_pan(file: RasterFile) -> tuple[int, ...]:
    names = enumerate(file.band_names, 1)
    pan = (band for band, name in names if (name or "").strip().lower() in ("pan", "panchromatic"))
    return tuple(pan)[:1]


def _visible(file: RasterFile) -> tuple[int, ...]:
    """Red, green and blue, else the first bands. The second of only two is a mask or the like."""
    kinds = enumerate(file.band_kinds, 1)
    bands = tuple(band for band, kind in kinds if kind in _VISIBLE) or file.image_bands
    return bands[:3] if len(bands) > 2 else bands[:1]
