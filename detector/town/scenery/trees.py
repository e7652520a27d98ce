"""Crowns that overhang roofs, in leaf or bare, and the shade they throw."""

import cv2
import numpy as np
from numpy.random import Generator

from detector.types import Array, Grey
from detector.town.scenery.light import Light, mottle, shifted

_LEAST_SEEN = 0.25


def paint_trees(rng: Generator, grey: Grey, labels: Array, light: Light) -> None:
    """Plant a square crop. A roof that is all but hidden loses its label."""
    side, is_bare = len(grey), rng.random() < 0.6
    roofs = cv2.GaussianBlur((labels > 0).astype(np.float32), (0, 0), 3)
    lumps = mottle(rng, side, rng.uniform(2.5, 5))
    canopy = mottle(rng, side, rng.uniform(11, 26)) + 0.2 * lumps - rng.uniform(0, 1.1)
    canopy -= roofs * (rng.uniform(0.2, 1) if is_bare else rng.uniform(0.9, 1.8))
    opacity = np.clip(canopy * (2.5 if is_bare else 7), 0, 1)
    shade = _shade(rng, opacity, light, is_bare)
    if is_bare:
        opacity *= np.clip(rng.uniform(0.35, 0.75) + 0.25 * mottle(rng, side, 1.6), 0, 1)
    relief = np.sqrt(np.maximum(canopy, 0)) + 0.12 * lumps
    facing_sun = relief - shifted(relief, -1.5 * light.shadow)
    leaves = 1 + rng.uniform(0.3, 1.1) * facing_sun + 0.12 * mottle(rng, side, 1.5)
    grey *= 1 - shade * (1 - light.ambient)
    grey += opacity * (rng.uniform(0.15, 0.55) * np.clip(leaves, 0.2, 1.7) - grey)
    sizes = np.bincount(labels.ravel())
    seen = np.bincount(labels.ravel(), 1 - opacity.ravel())
    labels[(seen < _LEAST_SEEN * sizes)[labels]] = 0


def _shade(rng: Generator, crowns: Array, light: Light, is_bare: bool) -> Array:
    reach = light.shadow * rng.uniform(10, 36) / light.steepness
    shade = np.maximum.reduce([shifted(crowns, reach * part) for part in (0.25, 0.5, 0.75, 1)])
    if is_bare:
        twigs = mottle(rng, len(crowns), rng.uniform(1.5, 3))
        steps = range(0, rng.integers(3, 16), 2)
        streaks = np.sum([shifted(twigs, light.shadow * step) for step in steps], axis=0)
        shade *= np.clip(rng.uniform(0.4, 0.9) + 0.35 * streaks / streaks.std(), 0, 1)
    return cv2.GaussianBlur(shade, (0, 0), 0.7)
