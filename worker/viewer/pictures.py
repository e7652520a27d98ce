"""Draws a result's source imagery as tiles, and stacks the tiles of several results."""

import contextvars
import weakref
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import islice

import cv2
import numpy as np

from detector.types import Array
from worker.pipeline.scenes import reopen_scene
from worker.raster.mosaic import Mosaic
from worker.results.preview import GAMMA
from worker.results.stored import StoredResult
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access
from worker.viewer.tile import SIDE_PX, MapTile

COARSEST_PIXEL_M = 3.0
"""Farther out than this the preview is shown, since a tile would take too much reading."""

_MOST_SHRINKING = 12
_PATCH_PX = 384
_PATCHES, _MOST_TRIES = 12, 200
_PLASTIC_NUMBER = 1.324717957  # steps of its powers spread points evenly over a square
_DIMMING = 0.85  # so that footprints stand out on white roofs
_SHADE_BGR = (235, 100, 125)
_STRIPE_PX = 16  # divides a tile's side, so that stripes run on from tile to tile
_STRIPES = np.add.outer(np.arange(SIDE_PX), np.arange(SIDE_PX)) % _STRIPE_PX < 3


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

    def grey(self, tile: MapTile) -> tuple[Array, Array] | None:
        """The tile's pixels, and where they hold imagery. None if it would take too many."""
        layers = [each for each in self._layers if tile.pixel_m <= _MOST_SHRINKING * each.pixel_m]
        if not layers:
            return None
        samples = Mosaic(layers, tile.grid).read(slice(0, SIDE_PX), slice(0, SIDE_PX))
        return self._stretch.apply(samples.values), samples.valid


class Stretch:
    def __init__(self, pixels: Mosaic) -> None:
        """Quartiles over patches keep one cloud or lake from squeezing the land's greys."""
        samples = (_patch(pixels, number) for number in range(_MOST_TRIES))
        found = islice((values for values in samples if values.size), _PATCHES)
        ranges = [np.percentile(each, (0.5, 99.5)) for each in found]
        blacks, whites = np.transpose(ranges or [np.array([0, 1])])
        self._black, self._white = np.percentile(blacks, 25), np.percentile(whites, 75)

    def apply(self, values: Array) -> Array:
        grey = np.interp(np.nan_to_num(values), (self._black, self._white), (0, 1))
        return (grey**GAMMA * 255).astype(np.uint8)


def _patch(pixels: Mosaic, number: int) -> Array:
    shares = (0.5 + number / _PLASTIC_NUMBER ** np.array([1, 2])) % 1
    starts = (shares * np.maximum(np.subtract(pixels.shape, _PATCH_PX), 0)).astype(int)
    stops = np.minimum(starts + _PATCH_PX, pixels.shape)
    samples = pixels.read(*map(slice, starts.tolist(), stops.tolist()))
    return samples.values[samples.valid][::5]


def stacked(layers: Iterable[tuple[Array, Array]]) -> bytes | None:
    """Grey pictures with their masks, the topmost first. None if they are all empty."""
    grey, covered = np.zeros((SIDE_PX, SIDE_PX), np.uint8), np.zeros((SIDE_PX, SIDE_PX), bool)
    for values, valid in layers:
        np.copyto(grey, values, where=valid & ~covered)
        covered |= valid
        if covered.all():
            break
    grey = cv2.convertScaleAbs(grey, alpha=_DIMMING)
    if covered.all():
        return _png(grey)
    return _png(np.dstack([grey, grey, grey, covered * np.uint8(255)])) if covered.any() else None


def hatched(masks: Iterable[Array]) -> bytes | None:
    marked = np.any([np.zeros_like(_STRIPES), *masks], axis=0)
    if not marked.any():
        return None
    picture = np.empty((SIDE_PX, SIDE_PX, 4), np.uint8)
    picture[..., :3] = _SHADE_BGR
    picture[..., 3] = marked * np.where(_STRIPES, 200, 70)
    return _png(picture)


def _png(picture: Array) -> bytes:
    return cv2.imencode(".png", picture)[1].tobytes()
