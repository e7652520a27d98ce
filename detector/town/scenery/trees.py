"""Crowns that overhang roofs, in leaf or bare, and the shade they throw."""

import cv2
import numpy as np
from numpy.random import Generator

from detector.town.light import Light
from detector.town.noise import mottle, shifted
from detector.town.scenery.ground import Ground
from detector.types import Array


def paint_trees(rng: Generator, ground: Ground) -> None:
    side, light, is_bare = ground.side, ground.light, rng.random() < 0.6
    roofs = cv2.GaussianBlur((ground.labels > 0).astype(np.float32), (0, 0), 3)
    lumps = mottle(rng, side, rng.uniform(2.5, 5))
    canopy = mottle(rng, side, rng.uniform(11, 26)) + 0.2 * lumps - rng.uniform(0, 1.1)
    canopy -= roofs * (rng.uniform(0.2, 1) if is_bare else rng.uniform(0.9, 1.8))
    opacity = np.clip(canopy * (2.5 if is_bare else 7), 0, 1)
    shade = _shade(rng, opacity, light, is_bare)
    if is_bare:
        opacity *= np.clip(rng.uniform(0.35, 0.75) + 0.25 * mottle(rng, side, 1.6), 0, 1)
    relief = np.sqrt(np.maximum(canopy, 0)) + 0.12 * lumps
    facing_sun = relief - shifted(relief, -1.5 * light.direction)
    leaves = 1 + rng.uniform(0.3, 1.1) * facing_sun + 0.12 * mottle(rng, side, 1.5)
    ground.grey[:] *= 1 - shade * (1 - light.ambient)
    ground.cover(rng.uniform(0.15, 0.55) * np.clip(leaves, 0.2, 1.7), opacity)


def _shade(rng: Generator, crowns: Array, light: Light, is_bare: bool) -> Array:
    reach = light.shadow * rng.uniform(10, 36)
    shade = np.maximum.reduce([shifted(crowns, reach * part) for part in (0.25, 0.5, 0.75, 1)])
    if is_bare:
        twigs = mottle(rng, len(crowns), rng.uniform(1.5, 3))
        steps = range(0, rng.integers(3, 16), 2)
        streaks = np.sum([shifted(twigs, light.direction * step) for step in steps], axis=0)
        shade *= np.clip(rng.uniform(0.4, 0.9) + 0.35 * streaks / streaks.std(), 0, 1)
    return cv2.GaussianBlur(shade, (0, 0), 0.7)
