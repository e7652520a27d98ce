"""Random textures, and the shift that turns one into its own shadow."""

import cv2
import numpy as np
from numpy.random import Generator

from detector.types import Array


def mottle(rng: Generator, side: int, grain: float) -> Array:
    """Smooth noise of about unit spread, in blots `grain` pixels wide."""
    coarse = rng.standard_normal((int(side / grain) + 2,) * 2, np.float32)
    return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)


def billows(rng: Generator, side: int, grain: float, roughness: float = 0.5) -> Array:
    """Four octaves of `mottle`, each `roughness` times as strong as the one before."""
    return np.sum([mottle(rng, side, grain / 2**n) * roughness**n for n in range(4)], axis=0)


def shifted(picture: Array, step: Array) -> Array:
    move = np.column_stack([np.eye(2), np.round(step)])
    return cv2.warpAffine(picture, move, picture.shape[::-1], flags=cv2.INTER_NEAREST)
