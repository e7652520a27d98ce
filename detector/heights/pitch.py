"""A roof's pitch from its shading: a slope that faces the sun is brighter than one that does not.

Local contrast puts shadow near zero, so grey is about proportional to direct sunlight. On a slope
that is 1 - pitch x (its outward normal . the shadow of a unit pole). It is a rough measure, which
chiefly tells a pitched roof from a flat one.
"""

import math

import numpy as np

from detector.jit import kernel, subroutine
from detector.types import Array, Grey, Step

_STEEPEST = 0.55
_GAIN = 4.5
"""Skylight and rough tiles flatten the shading, and a gable's end walls show none of it."""
_SKYLIGHT = 0.05
_INSETS = (0.5, 0.8, 1.1)
"""Where a slope is sampled, in depths: the roof's area over its perimeter."""


@kernel
def roof_pitches(grey: Grey, corners: Array, starts: Array, depths: Array, shadow: Step) -> Array:
    """Rise over run for each ring of corners. It is zero for a roof of one tone."""
    pitches = np.empty(len(depths))
    for index, depth in enumerate(depths):
        pitch = _pitch(grey, corners[starts[index] : starts[index + 1]], depth, shadow)
        pitches[index] = min(_GAIN * pitch, _STEEPEST) if pitch > 0 else 0.0
    return pitches


@subroutine
def _pitch(grey: Grey, shell: Array, depth: float, shadow: Step) -> float:
    """Fits the grey inside the middle of each wall to how much that wall faces from the sun."""
    count = aways = tones = squares = products = 0.0
    for i in range(len(shell) - 1):
        dx, dy = shell[i + 1, 0] - shell[i, 0], shell[i + 1, 1] - shell[i, 1]
        length = math.hypot(dx, dy) + 1e-9
        away, places = (dy * shadow[0] - dx * shadow[1]) / length, int(length / 3)
        for place in range(places):
            along = 0.25 + place * (0.5 / max(places - 1, 1))
            for inset in _INSETS:
                x = shell[i, 0] + along * dx - inset * depth * dy / length
                y = shell[i, 1] + along * dy + inset * depth * dx / length
                if 0 <= x < grey.shape[1] and 0 <= y < grey.shape[0]:
                    tone = grey[int(y), int(x)]
                    count, aways, tones = count + 1, aways + away, tones + tone
                    squares, products = squares + away * away, products + away * tone
    slope = (products - aways * tones / count) / (squares - aways**2 / count + 1e-9)
    return -slope / (tones / count + _SKYLIGHT)
