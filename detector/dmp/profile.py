"""Step 5: sort the image's structures by size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detector.dmp.reconstruction import closings, openings
from detector.types import Array


class Profile(NamedTuple):
    """One picture a radius, for the structures brighter and darker than their surroundings."""

    bright: Array
    dark: Array


def differential_profile(image: Array, radii_px: Sequence[int]) -> Profile:
    """What each rising radius removes that the one before did not (section 2.2, equations 3, 4).

    A structure shows at the first radius whose disc it cannot hold, as high as its contrast.
    """
    opened = np.concatenate([image[None], openings(image, radii_px)])
    closed = np.concatenate([image[None], closings(image, radii_px)])
    # Discs on a grid are not quite nested, so a larger one now and then removes less.
    return Profile(_distance(opened[:-1], opened[1:]), _distance(closed[:-1], closed[1:]))


def _distance(one: Array, other: Array) -> Array:
    return np.maximum(one, other) - np.minimum(one, other)
