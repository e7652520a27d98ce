"""Step 8: keep the edges that cast a shadow. Step 7 is detector.classical.shadows."""

import numpy as np

from detector.classical.regions import label
from detector.classical.shadows import before_shadow
from detector.types import Mask


def keep_shadow_casting(lines: Mask, shadows: Mask, azimuth: float, reach_px: float) -> Mask:
    """The connected lines that hold a building seed (section II-H).

    A seed is a line pixel with shadow within reach towards `azimuth`. The far edge of a shadow has
    it on the other side, and the edge of a car park has none.
    """
    seeds = before_shadow(shadows, azimuth, reach_px)[lines]
    numbers = label(lines, connectivity=8)[lines]
    kept = np.zeros_like(lines)
    kept[lines] = np.bincount(numbers, seeds)[numbers] > 0
    return kept
