"""Step 5: the straight lines among a candidate's edges. A line is a row of (angle, distance)."""

import numpy as np

from detector.hough.transform import ANGLES, hough, thick_votes
from detector.jit import kernel
from detector.types import Array, Mask

LEAST_TURN = 30
"""Degrees between a further long line and every line found before it."""
FURTHER_LINES = 2
MOST_PARALLELS = 12
_APART_PX = 4


@kernel
def line_sets(points: Array, shortest_px: float) -> list[Array]:
    """Ever larger sets of lines, to be tried until one closes a polygon (section 4, 1 to 7).

    The first is the dominant line with all that are parallel or square to it. Each further set adds
    the longest line at a new angle, with its parallels.
    """
    votes, first_distance = hough(points)
    thick = thick_votes(votes)
    strength = np.zeros(ANGLES)
    for angle in range(ANGLES):
        if thick[angle].max() >= shortest_px:
            # Thick votes tie over a few degrees, and thin ones tell those apart.
            strength[angle] = (thick[angle] + votes[angle]).max()
    lines, count = np.empty(((2 + FURTHER_LINES) * MOST_PARALLELS, 2)), 0
    sets: list[Array] = []
    while len(sets) <= FURTHER_LINES and strength.max() > 0:
        longest = int(strength.argmax())
        for turn in range(1 if sets else 2):
            angle = (longest + turn * ANGLES // 2) % ANGLES
            for distance in _peaks(votes[angle], thick[angle], shortest_px):
                lines[count, 0], lines[count, 1] = angle, distance + first_distance
                count += 1
                for near in range(angle - LEAST_TURN, angle + LEAST_TURN + 1):
                    strength[near % ANGLES] = 0
        sets.append(lines[:count])
    return sets


@kernel
def cutting_borders(roof: Mask) -> Array:
    """The borders of its window that a roof reaches: there the tile cuts it, and so closes it."""
    height, width = roof.shape
    borders = np.array([[0.0, -0.5], [0.0, width - 0.5], [90.0, -0.5], [90.0, height - 0.5]])
    return borders[np.array([roof[:, 0].any(), roof[:, -1].any(), roof[0].any(), roof[-1].any()])]


@kernel
def _peaks(votes: Array, thick: Array, shortest_px: float) -> list[float]:
    """Where one angle's votes peak, to a fraction of a pixel, the strongest first."""
    free = thick.copy()
    peaks: list[float] = []
    while free.max() >= shortest_px and len(peaks) < MOST_PARALLELS:
        peak = int(free.argmax())
        low, high = max(peak - 1, 0), min(peak + 2, len(votes))
        weights = votes[low:high] - votes[low:high].min() + 1e-6  # Walls that cross vote evenly.
        peaks.append((weights * np.arange(low, high)).sum() / weights.sum())
        free[max(peak - _APART_PX, 0) : peak + _APART_PX + 1] = 0
    return peaks
