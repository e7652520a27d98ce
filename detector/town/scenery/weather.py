"""Cloud, snow, water and surf: ground that is bright, flat or mere noise."""

import cv2
import numpy as np
from numpy.random import Generator

from detector.town.noise import billows, mottle
from detector.town.scenery.ground import Ground
from detector.types import Array

_OPAQUE = 0.9


def paint_clouds(rng: Generator, ground: Ground) -> None:
    """Puffs and their shadows."""
    reach, grain = 40, rng.uniform(20, 110)
    field = billows(rng, ground.side + 2 * reach, grain, 0.6) - rng.uniform(0.2, 1.4)
    opacity = np.clip(field * rng.uniform(0.5, 2.2), 0, 1)
    x, y = (reach - ground.light.direction * rng.uniform(10, reach)).astype(int)
    shade = opacity[y : y + ground.side, x : x + ground.side]
    ground.grey[:] *= 1 - cv2.GaussianBlur(shade, (0, 0), 2) * rng.uniform(0.3, 0.7)
    tone = rng.uniform(0.7, 1.3) * (1 + 0.08 * billows(rng, ground.side, grain / 2))
    _hide(ground, tone, opacity[reach:-reach, reach:-reach])


def paint_snow(rng: Generator, ground: Ground) -> None:
    """Patches with crisp edges and no shadow. Bare sand looks the same."""
    field = billows(rng, ground.side, rng.uniform(12, 60), rng.uniform(0.3, 0.6))
    opacity = np.clip((field - rng.uniform(0.3, 1.4)) * rng.uniform(4, 14), 0, 1) * ground.free
    ground.cover(rng.uniform(0.7, 1.3) + 0.15 * (ground.grey - 0.4), opacity)


def paint_water(rng: Generator, ground: Ground, *, everywhere: bool = False) -> None:
    """Calm, rippled or glinting, sometimes with surf along its shore."""
    side, offshore = ground.side, _past_a_line(rng, ground.side) + 999 * everywhere
    ripples = _stretched(rng, mottle(rng, side, rng.uniform(1.2, 6)), rng.uniform(1, 4))
    tone = rng.uniform(0, 0.3) + 0.09 * rng.random() ** 2 * ripples
    tone += rng.uniform(0, 0.04) * billows(rng, side, 70)
    if rng.random() < 0.4:
        foam = _stretched(rng, billows(rng, side, rng.uniform(10, 30), 0.7), rng.uniform(1, 4))
        foam += 1.5 * np.exp(-np.abs(offshore) / rng.uniform(5, 40)) - rng.uniform(1.2, 2.4)
        tone += np.clip(foam * 1.5, 0, 1) * rng.uniform(0.4, 1)
    _hide(ground, tone, np.clip(offshore, 0, 1))


def paint_sheet(rng: Generator, ground: Ground) -> None:
    """Smooth cloud, glare or a bare field, beyond a long edge."""
    relief = 0.12 * rng.random() ** 2 * billows(rng, ground.side, rng.uniform(50, 200))
    _hide(ground, rng.uniform(0.2, 1.6) + relief, np.clip(_past_a_line(rng, ground.side), 0, 1))


def _hide(ground: Ground, tone: Array, opacity: Array) -> None:
    ground.cover(tone, opacity)
    ground.labels[opacity > _OPAQUE] = 0


def _past_a_line(rng: Generator, side: int) -> Array:
    """Pixels beyond a straight or winding line, which may miss the square."""
    y, x = np.indices((side, side), np.float32) - side / 2
    turn, winding = rng.uniform(0, 2 * np.pi), max(rng.uniform(-14, 20), 0)
    distance = x * float(np.cos(turn)) + y * float(np.sin(turn)) + side * rng.uniform(-0.3, 0.7)
    return distance + winding * billows(rng, side, 90)


def _stretched(rng: Generator, texture: Array, times: float) -> Array:
    turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), 1) * [times, 1, 1]
    return cv2.warpAffine(texture, turn, texture.shape, borderMode=cv2.BORDER_REFLECT)
