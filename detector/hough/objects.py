"""Step 2: the objects of each class that have a building's size."""

from dataclasses import dataclass

import numpy as np

from detector.patches import patches_above, without_necks
from detector.rectangles import enclosing_rectangles
from detector.regions import Regions
from detector.types import Array, Mask


@dataclass(frozen=True)
class SizeLimits:
    """The paper's limits, which leave out houses on purpose."""

    shortest_side_m: float = 10.0
    longest_side_m: float = 500.0
    least_area_m2: float = 300.0


def sized_objects(
    classes: Array, valid: Mask, limits: SizeLimits, neck_px: int, pixel_m: float
) -> Regions:
    """The patches of every class but shadow that are within the limits (section 3, tests 1, 2)."""
    least_px = limits.least_area_m2 / pixel_m**2
    members = ((classes == each) & valid for each in range(1, max(int(classes.max()), 1) + 1))
    objects = Regions.join(
        [
            patches_above(without_necks(member.view(np.uint8), neck_px), [0], least_px)
            for member in members
        ]
    )
    length, width, _ = enclosing_rectangles(objects)
    return objects.where(
        (width * pixel_m > limits.shortest_side_m) & (length * pixel_m < limits.longest_side_m)
    )
