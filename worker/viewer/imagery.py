"""A result's source imagery as tiles, read with the same code that searched it."""

import contextvars
import weakref
from contextlib import ExitStack

from detector.types import Array
from worker.pipeline.scenes import reopen_scene
from worker.raster.mosaic import Mosaic
from worker.results.stored import StoredResult
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access
from worker.viewer.stretch import Stretch
from worker.viewer.tile import SIDE_PX, Tile

COARSEST_PIXEL_M = 3.0
"""Farther out than this the preview is shown, since a tile would take too much reading."""

_MOST_SHRINKING = 12


class ImageryTiles:
    nbytes = 64 * 2**20
    """What its reader may cache."""

    def __init__(self, result: StoredResult, settings: PipelineSettings, access: Access) -> None:
        # Rasterio keeps a file's handle in the context that opened it. A thread's own context ends
        # with the thread, and GDAL would then read freed memory.
        context, files = contextvars.Context(), ExitStack()
        # The files close when the last request has done with them, not when the cache drops them.
        weakref.finalize(self, context.run, files.close).atexit = False
        _, scene = context.run(reopen_scene, result, settings, access, files)
        self._layers, self._stretch = scene.layers, context.run(Stretch, scene.pixels)

    def grey(self, tile: Tile) -> tuple[Array, Array] | None:
        """The tile's pixels, and where they hold imagery. None if it would take too many."""
        layers = [each for each in self._layers if tile.pixel_m <= _MOST_SHRINKING * each.pixel_m]
        if not layers:
            return None
        samples = Mosaic(layers, tile.grid).read(slice(0, SIDE_PX), slice(0, SIDE_PX))
        return self._stretch.apply(samples.values), samples.valid
