"""A planned quarter, lit and laid over a crop."""

import math

import cv2
import numpy as np
from numpy.random import Generator

from detector.jit import kernel
from detector.types import Array, Grey, Mask
from detector.town.scenery.light import Light, mottle, shifted
from detector.town.scenery.plan import plan_quarter

_FINE = 2
"""Painted pixels along a crop's one, so that edges are smooth."""


def paint_houses(rng: Generator, grey: Grey, labels: Array, valid: Mask, light: Light) -> None:
    """Build on the free ground of a square crop, and number the new roofs in `labels`."""
    free = cv2.erode((valid & (labels == 0)).view(np.uint8), np.ones((9, 9))) > 0
    blocks = plan_quarter(rng, free, int(labels.max()) + 1)
    if not blocks:
        return
    side = len(grey) * _FINE
    shadow, dice = light.shadow / light.steepness, rng.standard_normal(1024)
    height, tone, opacity, numbers = _raise(np.array(blocks), side, shadow, dice)
    for grain in (rng.uniform(2, 4), rng.uniform(6, 24)):
        tone *= 1 + rng.uniform(0, 0.09) * mottle(rng, side, grain)
    _add_walls(rng, tone, opacity, height)
    lit = np.where(_in_shade(height, light), np.float32(light.ambient), np.float32(1))
    softness = rng.uniform(0.5, 1.7)
    paint, showing = (
        cv2.resize(cv2.GaussianBlur(layer * lit, (0, 0), softness), grey.shape)
        for layer in (tone * opacity, 1 - opacity)
    )
    grey[:] = grey * showing + paint + rng.uniform(0, 0.06) * (1 - showing)
    built = numbers[::_FINE, ::_FINE]
    np.copyto(labels, built, "unsafe", where=(built > 0) & valid)


def _add_walls(rng: Generator, tone: Array, opacity: Array, height: Array) -> None:
    """Seen from off nadir, a strip of wall shows on one side of each roof."""
    lean, wall_tone = rng.normal(0, 0.16, 2) * _FINE, rng.uniform(0.15, 0.8)
    for drop in (2, 4, 7, 10):
        wall = (shifted(height, lean * drop) > max(drop, 3.2)) & (height == 0)
        tone[wall], opacity[wall] = wall_tone, 1


def _in_shade(height: Array, light: Light) -> Mask:
    """The shadow's ceiling, swept away from the sun in strides that double."""
    ceiling = height
    for stride in (1, 2, 4, 8, 16, 32):
        step = np.round(light.shadow * stride)
        fall = float(step @ light.shadow) / _FINE * light.steepness
        ceiling = np.maximum(ceiling, shifted(ceiling, step) - fall)
    return ceiling > height + 0.3


@kernel
def _raise(blocks: Array, side: int, shadow: Array, dice: Array) -> Array:
    """Height, tone, opacity and number of the highest block at each fine pixel.

    `shadow` is the step from the foot of a pole of unit height to its shadow's tip.
    """
    layers, (shadow_x, shadow_y) = np.zeros((4, side, side), np.float32), shadow
    for index, block in enumerate(blocks):
        x, y, turn, length, width, eaves, tone, number, pitch, hipped, patchiness, opacity = block
        cos, sin, reach = math.cos(turn), math.sin(turn), math.hypot(length, width) / 2
        sheet = 2 + 5 * abs(dice[index % len(dice)])
        for row in range(max(int((y - reach) * _FINE), 0), min(int((y + reach) * _FINE), side)):
            for at in range(max(int((x - reach) * _FINE), 0), min(int((x + reach) * _FINE), side)):
                dx, dy = at / _FINE - x, row / _FINE - y
                along, across = dx * cos + dy * sin, dy * cos - dx * sin
                to_end, to_eaves = length / 2 - abs(along), width / 2 - abs(across)
                on_hip = hipped > 0 and to_end < to_eaves
                height = eaves + pitch * (to_end if on_hip else to_eaves)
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
