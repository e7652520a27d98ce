"""One grey scale for a whole scene, so that its tiles match."""

from itertools import islice

import numpy as np

from detector.types import Array
from worker.raster.mosaic import Mosaic
from worker.results.preview import GAMMA

_PATCH_PX = 384
_PATCHES, _MOST_TRIES = 12, 200
_PLASTIC_NUMBER = 1.324717957  # steps of its powers spread points evenly over a square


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
