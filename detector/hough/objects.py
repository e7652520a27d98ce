"""Step 2: the objects of each class that have a building's size."""

from dataclasses import dataclass

import numpy as np

from detector.classical.patches import patches_above, without_necks
from detector.classical.rectangles import enclosing_rectangles
from detector.classical.regions import Regions
from detector.types import Array, Mask

LEAST_FIT = 0.45


@dataclass(frozen=True)
class SizeLimits:
    """The paper's limits, which leave out houses on purpose."""

    shortest_side_m: float = 10.0
    longest_side_m: float = 500.0
    least_area_m2: float = 300.0


def sized_objects(
    classes: Array, valid: Mask, limits: SizeLimits, neck_px: int, pixel_m: float
) -> Regions:
    """The patches of every class but shadow that are within the limits (section 3, tests 1, 2).

    The paper loses a roof whose slopes fall in two classes, so neighbouring classes are also taken
    in pairs.
    """
    least_px = limits.least_area_m2 / pixel_m**2
    last = max(int(classes.max()), 1)
    spans = [(low, high) for low in range(1, last + 1) for high in (low, low + 1) if high <= last]
    members = ((low <= classes) & (classes <= high) & valid for low, high in spans)
    objects = Regions.join(
        [
            patches_above(without_necks(member.view(np.uint8), neck_px), [0], least_px)
            for member in members
        ]
    )
    length, width, fit = enclosing_rectangles(objects)
    sized = (width * pixel_m > limits.shortest_side_m) & (length * pixel_m < limits.longest_side_m)
    # A pair of classes often adds nothing to one of them.
    _, firsts = np.unique(
        [objects.pixels[objects.starts[:-1]], objects.areas], axis=1, return_index=True
    )
    return objects.where(sized & (fit >= LEAST_FIT) & np.isin(np.arange(len(objects)), firsts))
