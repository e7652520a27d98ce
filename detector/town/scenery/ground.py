"""A square of real ground, and how solid things are lit and laid over it."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from numpy.random import Generator

from detector.jit import kernel
from detector.town.light import Light
from detector.town.noise import mottle
from detector.town.scenery.block import Block
from detector.town.surface import Surface, Walls, photograph
from detector.types import Array, Grey, Mask

FINE = 2
"""Cells of a surface along one pixel, so that edges are smooth."""
_LEAST_SEEN = 0.25


@dataclass(frozen=True)
class Ground:
    """Painting changes `grey`, `labels` and `roof_heights` in place."""

    grey: Grey
    labels: Array
    valid: Mask
    light: Light

    @cached_property
    def roof_heights(self) -> Grey:
        """In pixels, for painted roofs. It is zero for real ones, whose height nobody knows."""
        return np.zeros(self.grey.shape, np.float32)

    @property
    def side(self) -> int:
        return len(self.grey)

    @property
    def next_number(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def free(self) -> Mask:
        return cv2.erode((self.valid & (self.labels == 0)).view(np.uint8), np.ones((9, 9))) > 0

    def cover(self, tone: Array | float, opacity: Array) -> None:
        """Lay something flat over it. A roof that is all but hidden loses its label."""
        self.grey[:] += opacity * (tone - self.grey)
        sizes = np.bincount(self.labels.ravel())
        seen = np.bincount(self.labels.ravel(), 1 - opacity.ravel())
        self.labels[(seen < _LEAST_SEEN * sizes)[self.labels]] = 0

    def build(self, rng: Generator, blocks: list[Block]) -> Array:
        """Like `add`, for boxes."""
        if not blocks:
            return np.zeros_like(self.grey)
        dice = rng.standard_normal(1024)
        layers = _raise(np.array(blocks, float), self.side * FINE, self.light.shadow, dice)
        return self.add(rng, Surface(*layers), rng.uniform(0.15, 0.8))

    def add(self, rng: Generator, surface: Surface, wall_tone: float) -> Array:
        """Weather a surface, light it, and number its roofs. Gives each pixel's height."""
        for grain in (rng.uniform(2, 4), rng.uniform(6, 24)):
            surface.tone[:] *= 1 + rng.uniform(0, 0.09) * mottle(rng, self.side * FINE, grain)
        seen, lit = photograph(surface, self.light, Walls(wall_tone, rng.uniform(0, 0.6)))
        softness = rng.uniform(0.5, 1.9)
        paint, showing = (
            cv2.resize(cv2.GaussianBlur(layer * lit, (0, 0), softness), self.grey.shape)
            for layer in (seen.tone * seen.opacity, 1 - seen.opacity)
        )
        self.grey[:] = self.grey * showing + paint + rng.uniform(0, 0.06) * (1 - showing)
        # Each pixel takes the cell at its centre, give or take a quarter of a pixel either way.
        row, column = rng.integers(FINE, size=2)
        height, _, opacity, number = (layer[row::FINE, column::FINE] for layer in seen)
        solid = (opacity > 0.5) & self.valid
        np.copyto(self.labels, number, "unsafe", where=solid)
        np.copyto(self.roof_heights, height / FINE * (number > 0), where=solid)
        return height / FINE


@kernel
def _raise(blocks: Array, side: int, shadow: Array, dice: Array) -> Array:
    """Height, tone, opacity and number of the highest block at each fine pixel.

    `shadow` is the step from the foot of a pole of unit height to its shadow's tip.
    """
    layers, (shadow_x, shadow_y) = np.zeros((4, side, side), np.float32), shadow
    for index, block in enumerate(blocks):
        x, y, turn, length, width, eaves, tone, number, pitch, hipped, patchiness = block[:11]
        opacity, bow = block[11:]
        cos, sin, reach = math.cos(turn), math.sin(turn), math.hypot(length, width) / 2
        sheet = 2 + 5 * abs(dice[index % len(dice)])
        for row in range(max(int((y - reach) * FINE), 0), min(int((y + reach) * FINE), side)):
            for at in range(max(int((x - reach) * FINE), 0), min(int((x + reach) * FINE), side)):
                dx, dy = (at + 0.5) / FINE - x, (row + 0.5) / FINE - y
                along, across = dx * cos + dy * sin, dy * cos - dx * sin
                to_end, to_eaves = length / 2 - abs(along), width / 2 - abs(across)
                if to_end < bow and along > 0:
                    to_eaves -= width / 2 * (1 - to_end / bow) ** 2
                on_hip = hipped > 0 and to_end < to_eaves
                height = FINE * (eaves + pitch * (to_end if on_hip else to_eaves))
                if min(to_end, to_eaves) < 0 or height < layers[0, row, at]:
                    continue
                if on_hip:
                    away = np.sign(along) * (cos * shadow_x + sin * shadow_y)
                else:
                    away = np.sign(across) * (cos * shadow_y - sin * shadow_x)
                sunlit = max(1 - pitch * away, 0) / math.hypot(1, pitch)
                facet = 37 * index + 11 * (across > 0)
                glint = 0.25 * pitch * dice[(facet + 5 * on_hip) % len(dice)]
                patch = patchiness * dice[(facet + int((along + length) / sheet)) % len(dice)]
                layers[0, row, at] = height
                layers[1, row, at] = tone * (0.35 + 0.65 * sunlit) * math.exp(glint + patch)
                layers[2, row, at] = opacity
                layers[3, row, at] = number
    return layers
