"""A linear stretch of a chip's greys."""

from dataclasses import dataclass

import numpy as np

from detector.scan.contrast import MID_GREY
from detector.types import Array, Grey, Mask

_PERCENTILES = (0.5, 99.5)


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
        grey[~valid] = MID_GREY
        return grey
