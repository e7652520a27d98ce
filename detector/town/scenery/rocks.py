"""Boulders and outcrops, which are as bright as roofs and throw shadows as they do."""

import cv2
import numpy as np
from numpy.random import Generator

from detector.town.noise import billows, mottle
from detector.town.scenery.ground import FINE, Ground
from detector.town.surface import Surface
from detector.types import Array


def paint_rocks(rng: Generator, ground: Ground) -> None:
    side, size = ground.side * FINE, FINE * np.exp(rng.uniform(np.log(7), np.log(36)))
    inside = _boulders(rng, side, size) if rng.random() < 0.7 else _outcrops(rng, side, size)
    inside &= cv2.resize(ground.free.view(np.uint8), (side, side)) > 0
    depth = cv2.distanceTransform(inside.view(np.uint8), cv2.DIST_L2, 3)
    dome = np.sqrt(np.minimum(depth, size * rng.uniform(0.08, 0.5)) * size) * rng.uniform(0.4, 1.1)
    height = dome * np.maximum(1 + rng.uniform(0.03, 0.16) * billows(rng, side, size), 0.2)
    smooth = cv2.GaussianBlur(height, (0, 0), 1.2)
    dx, dy = (cv2.Sobel(smooth, -1, *axis, scale=1 / 8) for axis in ((1, 0), (0, 1)))
    facing_sun = 1 + dx * float(ground.light.shadow[0]) + dy * float(ground.light.shadow[1])
    sunlit = np.clip(facing_sun / np.sqrt(1 + dx**2 + dy**2), 0, 1.4)
    tone = rng.uniform(0.4, 1.15)
    tones = tone * (0.45 + 0.55 * sunlit) * (1 + rng.uniform(0, 0.15) * mottle(rng, side, size))
    rocks = Surface(height, tones, inside.astype(np.float32), np.zeros_like(height))
    ground.add(rng, rocks, tone * 0.8)


def _boulders(rng: Generator, side: int, size: float) -> Array:
    """Angular stones of many sizes, in heaps. Each leaves a crack round itself."""
    stones, heaps = np.zeros((side, side), np.uint8), rng.uniform(0, side, (rng.integers(2, 9), 2))
    spread = size * rng.uniform(1, 5)
    for _ in range(min(int((side / size) ** 2 * rng.uniform(0.1, 0.9)) + 3, 150)):
        centre = heaps[rng.integers(len(heaps))] + rng.normal(0, spread, 2)
        count = rng.integers(5, 10)
        angles = (np.arange(count) + rng.uniform(-0.4, 0.4, count)) * 2 * np.pi / count
        ring = np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(
            0.75, 1.1, (count, 1)
        )
        squeeze = (np.eye(2) + rng.normal(0, 0.22, (2, 2))) * size / 2 * rng.lognormal(-0.1, 0.45)
        outline = [(centre + ring @ squeeze).astype(np.int32)]
        cv2.fillPoly(stones, outline, 1)
        cv2.polylines(stones, outline, True, 0)
    return stones > 0


def _outcrops(rng: Generator, side: int, size: float) -> Array:
    rock = billows(rng, side, size * 2) > rng.uniform(0, 1.2)
    return rock & (np.abs(billows(rng, side, size * 1.5, 0.3)) > rng.uniform(0, 0.1))
