"""Draws a result's source imagery as tiles, and stacks the tiles of several results."""

import contextvars
import weakref
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import islice

import cv2
import numpy as np

from detector.types import Array, Mask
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
# The colours of a pattern, and of the ground between.
_UNUSABLE_BGRA = (255, 130, 154, 200), (120, 30, 45, 150)
_EMPTY_BGRA = (178, 161, 147, 200), (178, 161, 147, 25)
_SHAPE = (SIDE_PX, SIDE_PX)
# Each pattern's period divides a tile's side, so that it runs on from tile to tile.
_STRIPES = np.indices(_SHAPE).sum(axis=0) % 16 < 3
_DOTS = np.logical_and(*(np.indices(_SHAPE) % 16 < 2))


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


def stacked(layers: Iterable[tuple[Array, Mask, Mask]]) -> bytes | None:
    """Stacks grey pictures, the topmost first, each with its valid and its unusable pixels.

    Unusable pixels show only where no picture is clear. Returns None if nothing is valid.
    """
    grey, (covered, clear) = np.zeros(_SHAPE, np.uint8), np.zeros((2, *_SHAPE), bool)
    for values, valid, unusable in layers:
        np.copyto(grey, values, where=valid & (~covered | (~clear & ~unusable)))
        covered |= valid
        clear |= valid & ~unusable
        if clear.all():
            break
    dim = cv2.convertScaleAbs(grey, alpha=_DIMMING)
    if covered.all():
        return _png(dim)
    return _png(np.dstack([dim, dim, dim, covered * np.uint8(255)])) if covered.any() else None


def shaded(unusable: Mask, empty: Mask) -> bytes | None:
    """Hatches unusable ground, and dots ground that has no pixels."""
    if not (unusable.any() or empty.any()):
        return None
    picture = np.zeros((*_SHAPE, 4), np.uint8)
    picture[unusable] = np.where(_STRIPES[..., None], *_UNUSABLE_BGRA)[unusable]
    picture[empty] = np.where(_DOTS[..., None], *_EMPTY_BGRA)[empty]
    return _png(picture)


def _png(picture: Array) -> bytes:
    return cv2.imencode(".png", picture)[1].tobytes()
