"""Step 3: keep the objects that have a straight side with shadow along it."""

import numpy as np

from detector.classical.candidates import Candidates
from detector.classical.regions import Regions
from detector.classical.shadows import before_shadow, shadow_sides
from detector.hough.transform import ANGLES, hough, thick_votes
from detector.jit import kernel
from detector.types import Array, Mask

LEAST_EFFECTIVE = 0.3
LEAST_STRAIGHT = 0.5


def shadow_casters(objects: Regions, shadows: Mask, azimuth: float, reach_px: float) -> Candidates:
    """The objects that pass the shadow-side test (section 3, test 3).

    Over 30% of the side away from the sun must be effective, which is to have shadow within reach,
    and that side must be straight. The confidence is the product of the two shares.
    """
    sides = shadow_sides(objects, azimuth)
    effective = sides.means(before_shadow(shadows, azimuth, reach_px))
    straight = np.zeros(len(objects))
    for index in np.flatnonzero(effective > LEAST_EFFECTIVE).tolist():
        straight[index] = straightness(sides.points(index))
    return Candidates(objects, effective * straight * (straight >= LEAST_STRAIGHT)).above(0)


@kernel
def straightness(points: Array) -> float:
    """The share of the points on two lines at right angles: a slanting sun shades two walls."""
    thick, square = thick_votes(hough(points - points[0])[0]), ANGLES // 2
    best = max([thick[angle].max() + thick[angle + square].max() for angle in range(square)])
    return min(best / len(points), 1.0)
