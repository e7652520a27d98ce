"""A scene's files, opened and laid on one grid."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import shapely
from rasterio.enums import ColorInterp
from rasterio.env import set_gdal_config

from worker.errors import InvalidInputError, RooftraceError, SkipError
from worker.raster.file import RasterFile
from worker.raster.grid import choose_grid, crop
from worker.raster.layer import Layer, Wanted
from worker.raster.mosaic import Mosaic
from worker.raster.terrain import Terrain
from worker.settings.pipeline import PipelineSettings
from worker.storage import Reader, hrefs
from worker.storage.blob import is_lasting

COARSEST_PIXEL_M = 1.5
# A grid's own scale error must not skip a product that is sold as 1.5 m.
_SCALE_SLACK = 1.01
# The grid may be finer than the file, and larger where the scene lies aslant on it.
_GRID_GROWTH = 4
_CACHE_BYTES = (32 * 2**20, 512 * 2**20)
_VISIBLE = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


class Scene:
    def __init__(
        self,
        tiles: list[Wanted],
        *,
        pixel_m: float,
        is_pan: bool,
        settings: PipelineSettings,
        reader: Reader,
        stack: ExitStack,
    ) -> None:
        """`is_pan` is false where nothing says what the bands are. `stack` closes the files."""
        self._reader = reader
        self._stack = stack
        self._settings = settings
        self._files: dict[tuple[str, ...], RasterFile] = {}
        self._terrain = Terrain(settings, stack)
        self._warnings: set[str] = set()
        layers = self._layers(tiles, lambda file, wanted: self._grey_bands(file, wanted, is_pan))
        if (coarsest := max(layer.pixel_m for layer in layers)) > COARSEST_PIXEL_M * _SCALE_SLACK:
            detail = f"pixels of {coarsest:.3g} m are coarser than {COARSEST_PIXEL_M} m"
            raise SkipError("too_coarse", detail)
        self.grid = choose_grid(layers, pixel_m, settings.max_pixels * _GRID_GROWTH)
        self.area: shapely.Geometry | None = None
        """The area of interest, in pixels."""
        if settings.area_of_interest:
            area = shapely.from_geojson(settings.area_of_interest)
            self.grid = crop(self.grid, area)
            self.area = self.grid.clip(area)
            shapely.prepare(self.area)
        self.pixels = Mosaic(layers, self.grid)
        if not self.pixels.outline.area:
            raise SkipError("outside_area", "the raster lies outside ROOFTRACE_AREA_OF_INTEREST")
        self.stated = layers[0].file.stated()
        self._outlines = [np.round(layer.outline, 7).tolist() for layer in layers]
        _size_cache(layers, pixel_m)

    @property
    def warnings(self) -> set[str]:
        return self._warnings | self._terrain.warnings

    def version(self) -> object:
        """Changes with any file that is read, and with the terrain under an unrectified scene."""
        return [file.version() for file in self._files.values()], self._outlines

    def colour(self, tiles: list[Wanted]) -> Mosaic | None:
        """Another band on the same grid. The scene is still worth searching without it."""
        try:
            return Mosaic(self._layers(tiles, _listed_band), self.grid) if tiles else None
        except RooftraceError as error:
            if not is_lasting(error):
                raise
        self._warnings.add("colour_unavailable")
        return None

    def _layers(
        self, tiles: list[Wanted], choose_bands: Callable[[RasterFile, Wanted], tuple[int, ...]]
    ) -> list[Layer]:
        layers: list[Layer] = []
        pixel_count = 0
        for wanted in tiles:
            file = self._file(wanted)
            pixel_count += file.width * file.height
            if pixel_count > self._settings.max_pixels:
                detail = f"{pixel_count:,} pixels are over ROOFTRACE_MAX_PIXELS"
                raise InvalidInputError("too_large", detail)
            layers.append(Layer(file, choose_bands(file, wanted), wanted, self._terrain))
        return layers

    def _file(self, wanted: Wanted) -> RasterFile:
        if (key := tuple(wanted.copies)) not in self._files:
            blob = self._reader.open_any(wanted.copies)
            self._files[key] = RasterFile(blob, self._stack, self._reader)
        return self._files[key]

    def _grey_bands(self, file: RasterFile, wanted: Wanted, is_pan: bool) -> tuple[int, ...]:
        bands = _listed(file, wanted) or _described_as_pan(file) or _visible(file)
        if len(bands) > 1:
            if not is_pan and not self._settings.grey_from_colour:
                detail = (
                    f"{hrefs.shown(file.href)} has {file.dataset.count} bands and none is "
                    "panchromatic: ROOFTRACE_GREY_FROM_COLOUR=true makes grey from them"
                )
                raise SkipError("no_pan_asset", detail)
            self._warnings.add("grey_from_colour")
        return bands


def _listed(file: RasterFile, wanted: Wanted) -> tuple[int, ...]:
    counts = (file.dataset.count, len(file.image_bands))
    return wanted.bands if wanted.listed_bands in counts else ()


def _listed_band(file: RasterFile, wanted: Wanted) -> tuple[int, ...]:
    if not (bands := _listed(file, wanted)):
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


def _size_cache(layers: list[Layer], pixel_m: float) -> None:
    """Room for the blocks under one row of tiles: else strips are decoded many times."""
    rows = 2048 * pixel_m / layers[0].row_m
    needed = rows * max(layer.file.bytes_per_row for layer in layers)
    set_gdal_config("GDAL_CACHEMAX", int(np.clip(needed, *_CACHE_BYTES)))
