"""The Hough transform, for the shadow side in step 3 and the walls in step 5."""

import numpy as np

from detector.jit import kernel
from detector.types import Array

ANGLES = 180
"""One a degree. A line is `x cos(angle) + y sin(angle) = distance`."""
COSINES, SINES = np.cos(np.radians(np.arange(ANGLES))), np.sin(np.radians(np.arange(ANGLES)))


@kernel
def hough(points: Array) -> tuple[Array, int]:
    """How many (x, y) points lie on each line, by angle and distance; and the first distance."""
    reach = 0
    for point in range(len(points)):
        reach = max(reach, int(np.ceil(np.hypot(points[point, 0], points[point, 1]))))
    votes = np.zeros((ANGLES, 2 * reach + 1), np.int32)
    for angle in range(ANGLES):
        for point in range(len(points)):
            distance = points[point, 0] * COSINES[angle] + points[point, 1] * SINES[angle]
            votes[angle, int(distance + reach + 0.5)] += 1
    return votes, -reach


@kernel
def thick_votes(votes: Array) -> Array:
    """Count the points within a pixel of each line, as a slanted wall is a staircase."""
    thick = votes.copy()
    for angle in range(ANGLES):
        for distance in range(1, votes.shape[1]):
            thick[angle, distance] += votes[angle, distance - 1]
            thick[angle, distance - 1] += votes[angle, distance]
    return thick
