"""One grey scale for a whole scene, so that no tile sees it differently."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from detector.types import Array, Grey, Mask, Pixels

_PERCENTILES = (0.5, 99.5)
_WHOLE_SCENE_PX = 2048 * 2048
_PATCH_PX = 512
_PATCHES = 16
_MID_GREY = 0.4


@dataclass(frozen=True)
class Stretch:
    black: float
    white: float

    @classmethod
    def of(cls, values: Array) -> "Stretch":
        black, white = np.percentile(values[:: values.size // 200_000 + 1], _PERCENTILES)
        return cls(float(black), float(white))

    def apply(self, values: Array, valid: Mask) -> Grey:
        grey = np.subtract(values, self.black, dtype=np.float32)
        grey *= 1 / ((self.white - self.black) or 1.0)
        np.clip(grey, 0, 1, out=grey)
        grey[~valid] = _MID_GREY
        return grey


def measure_stretch(pixels: Pixels) -> Stretch | None:
    """The scene's stretch, or None if it has no valid pixel.

    A large scene is sampled in patches. Quartiles over the patches keep a cloud or a lake from
    squeezing the land into a few grey levels.
    """
    stretches = []
    for rows, columns in _patches(*pixels.shape):
        values, valid = pixels.read(rows, columns)
        if valid.any():
            stretches.append(Stretch.of(values[valid]))
        if len(stretches) == _PATCHES:
            break
    if not stretches:
        return None
    black = np.percentile([each.black for each in stretches], 25)
    white = np.percentile([each.white for each in stretches], 75)
    return Stretch(float(black), float(white))


def _patches(height: int, width: int) -> Iterator[tuple[slice, slice]]:
    """Windows that cover the scene, in a fixed order that jumps about it."""
    if height * width <= _WHOLE_SCENE_PX:
        yield slice(0, height), slice(0, width)
        return
    corners = list(product(range(0, height, _PATCH_PX), range(0, width, _PATCH_PX)))
    for index in np.argsort(np.arange(len(corners)) * (5**0.5 - 1) / 2 % 1):
        top, left = corners[index]
        yield slice(top, min(top + _PATCH_PX, height)), slice(left, min(left + _PATCH_PX, width))
