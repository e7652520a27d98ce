"""Opens a scene's files and lays them on one grid."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import shapely
from rasterio.env import set_gdal_config

from detector.scan.tiling import Window
from detector.types import View
from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.raster.area import Area
from worker.raster.bands import grey_bands, listed_band
from worker.raster.file import RasterFile
from worker.raster.georeference import LayerSpec
from worker.raster.grid import choose_grid, crop, outside_area
from worker.raster.layer import RasterLayer, adds_ground
from worker.raster.mosaic import Mosaic
from worker.raster.rpc import view_from
from worker.raster.terrain import Terrain
from worker.settings.pipeline import PipelineSettings
from worker.storage import Reader, hrefs
from worker.storage.blob import is_lasting

COARSEST_PIXEL_M = 2
# Accuracy hardly falls up to 1 m, and clearly has at 1.5 m.
_COARSE_PIXEL_M = 1.25
# A grid's own scale error must not skip a product that is sold as 2 m.
_SCALE_SLACK = 1.01
# The grid may be finer than the file, and larger where the scene lies aslant on it.
_GRID_GROWTH = 4
_WIDE_BLOCK_PX = 2048
_CACHE_BYTES = (32 * 2**20, 512 * 2**20)


class Scene:
    def __init__(
        self,
        tiles: list[LayerSpec],
        *,
        pixel_m: float,
        is_pan: bool,
        settings: PipelineSettings,
        reader: Reader,
        stack: ExitStack,
    ) -> None:
        """`is_pan` is false where nothing says what the bands are. `stack` closes the files."""
        self.reader = reader
        self._stack = stack
        self._settings = settings
        self._files: dict[tuple[str, ...], RasterFile] = {}
        self._terrain = Terrain(settings, stack)
        self._warnings: set[str] = set()
        needed = [spec for spec in tiles if not spec.is_optional]
        layers = self._layers(needed, lambda file, spec: self._grey_bands(file, spec, is_pan))
        if (coarsest := max(layer.pixel_m for layer in layers)) > COARSEST_PIXEL_M * _SCALE_SLACK:
            detail = f"pixels of {coarsest:.3g} m are coarser than {COARSEST_PIXEL_M} m"
            raise SkipError("too_coarse", detail)
        for spec in (spec for spec in tiles if spec.is_optional):
            layers += self._optional_layer(spec, layers)
        self._warnings |= {layer.warning for layer in layers if layer.warning}
        self.source_pixel_m = max(layer.pixel_m for layer in layers)
        """The size of the files' own pixels: the largest, if they differ."""
        if self.source_pixel_m > _COARSE_PIXEL_M:
            self._warnings.add("coarse_pixels")
        self.grid = choose_grid(layers, pixel_m, settings.max_pixels * _GRID_GROWTH)
        wanted = shapely.from_geojson(settings.area_of_interest)
        if wanted is not None:
            self.grid = crop(self.grid, wanted)
        self.window = Window(0, 0, self.grid.width, self.grid.height)
        self.layers = layers
        self.pixels = Mosaic(layers, self.grid)
        self.area = Area(self.pixels.outline, None if wanted is None else self.grid.clip(wanted))
        if not self.area.outline.area:
            raise outside_area()
        self._outlines = [
            np.round(np.hstack([layer.outline, layer.interior]), 7).tolist() for layer in layers
        ]
        _size_cache(layers, pixel_m)

    @property
    def warnings(self) -> set[str]:
        return self._warnings | self._terrain.warnings

    def version(self) -> object:
        """Returns a value that changes with any file that is read, and with the terrain."""
        return [file.version() for file in self._files.values()], self._outlines

    def view(self) -> View | None:
        """Returns where the satellite stood according to the RPCs, if there are any."""
        rpcs = self.layers[0].rpcs
        return view_from(rpcs, *self.grid.centre) if rpcs else None

    def colour(self, tiles: list[LayerSpec]) -> Mosaic | None:
        """Opens another band on the same grid. If it is unusable, warns and returns None."""
        try:
            return Mosaic(self._layers(tiles, listed_band), self.grid) if tiles else None
        except RooftraceError as error:
            if not is_lasting(error):
                raise
        self._warnings.add("colour_unavailable")
        return None

    def _optional_layer(self, spec: LayerSpec, layers: list[RasterLayer]) -> list[RasterLayer]:
        """Opens an optional file unless it is a copy, and warns if it cannot be searched."""
        warnings = set(self._terrain.warnings)
        try:
            (layer,) = self._layers([spec], lambda file, _: self._grey_bands(file, spec, False))
        except RooftraceError as error:
            if not is_lasting(error):
                raise
        else:
            if not adds_ground(layer, layers):
                self._terrain.warnings = warnings
                return []
            if layer.pixel_m <= COARSEST_PIXEL_M * _SCALE_SLACK:
                _check_size([each.file for each in (*layers, layer)], self._settings)
                return [layer]
        self._warnings.add("assets_left_out")
        return []

    def _layers(
        self,
        tiles: list[LayerSpec],
        choose_bands: Callable[[RasterFile, LayerSpec], tuple[int, ...]],
    ) -> list[RasterLayer]:
        layers: list[RasterLayer] = []
        for spec in tiles:
            file = self._file(spec)
            _check_size([*(layer.file for layer in layers), file], self._settings)
            layers.append(RasterLayer(file, choose_bands(file, spec), spec, self._terrain))
        return layers

    def _file(self, spec: LayerSpec) -> RasterFile:
        if (key := tuple(spec.copies)) not in self._files:
            blob = self.reader.open_any(spec.copies)
            self._files[key] = RasterFile(blob, self._stack, self.reader)
        return self._files[key]

    def _grey_bands(self, file: RasterFile, spec: LayerSpec, is_pan: bool) -> tuple[int, ...]:
        bands = grey_bands(file, spec)
        if len(bands) > 1:
            if not is_pan and not self._settings.grey_from_colour:
                detail = (
                    f"{hrefs.shown(file.href)} has {file.dataset.count} bands and none is "
                    "panchromatic: ROOFTRACE_GREY_FROM_COLOUR=true makes grey from them"
                )
                raise SkipError("no_pan_asset", detail)
            self._warnings.add("grey_from_colour")
        return bands


def _check_size(files: list[RasterFile], settings: PipelineSettings) -> None:
    if (count := sum(file.width * file.height for file in files)) > settings.max_pixels:
        raise InvalidInputError("too_large", f"{count:,} pixels are over ROOFTRACE_MAX_PIXELS")


def _size_cache(layers: list[RasterLayer], pixel_m: float) -> None:
    """Sizes GDAL's cache for the strips under a row of tiles, so that each is decoded once."""
    rows = 2048 * pixel_m / layers[0].row_m
    wide = (
        layer.file for layer in layers if layer.file.dataset.block_shapes[0][1] > _WIDE_BLOCK_PX
    )
    needed = rows * max((file.bytes_per_row for file in wide), default=0)
    set_gdal_config("GDAL_CACHEMAX", int(np.clip(needed, *_CACHE_BYTES)))
