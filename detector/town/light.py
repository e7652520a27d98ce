"""The sun and the view that everything in one picture shares."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from detector.types import Array


@dataclass(frozen=True)
class Light:
    shadow: Array
    """The (x, y) step from the foot of a pole of unit height to the tip of its shadow."""
    lean: Array
    """The step from that foot to the pole's top, as the satellite sees it."""
    ambient: float
    """What is left of a tone in shade."""

    @classmethod
    def draw(cls, rng: Generator, direction: Array) -> "Light":
        """Any elevation and view, with shadows that fall along a unit vector."""
        shadow = direction / math.tan(math.radians(rng.uniform(25, 74)))
        lean = rng.normal(0, 0.25, 2) * min(np.hypot(*shadow) + 0.3, 1)
        return cls(shadow, lean, rng.uniform(0.15, 0.6))

    @property
    def direction(self) -> Array:
        return self.shadow / np.hypot(*self.shadow)
