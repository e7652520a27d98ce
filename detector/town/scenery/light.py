"""The light that painted things share, and the noise that roughens them."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from detector.types import Array


@dataclass(frozen=True)
class Light:
    shadow: Array
    """The unit (x, y) step away from the sun."""
    steepness: float
    """The tangent of the sun's elevation."""
    ambient: float
    """What is left of a tone in shade."""

    @classmethod
    def draw(cls, rng: Generator, shadow: Array) -> "Light":
        return cls(shadow, math.tan(math.radians(rng.uniform(25, 74))), rng.uniform(0.15, 0.6))


def shifted(picture: Array, step: Array) -> Array:
    move = np.column_stack([np.eye(2), np.round(step)])
    return cv2.warpAffine(picture, move, picture.shape[::-1], flags=cv2.INTER_NEAREST)


def mottle(rng: Generator, side: int, grain: float) -> Array:
    """Smooth noise of about unit spread, in blots `grain` pixels wide."""
    coarse = rng.standard_normal((int(side / grain) + 2,) * 2, np.float32)
    return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)
