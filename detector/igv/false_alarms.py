"""Step 8: keep the edges that cast a shadow. Step 7, finding the shadows, is detector.shadows."""

import cv2
import numpy as np

from detector.regions import label
from detector.shadows import ray
from detector.types import Mask


def building_seeds(lines: Mask, shadows: Mask, azimuth: float, reach_px: float) -> Mask:
    """The line pixels with shadow within reach towards `azimuth` (section II-H, steps 1 and 2).

    The far edge of a shadow, which has it on the other side, is no seed.
    """
    offsets = ray(azimuth, reach_px)
    radius = len(offsets)
    element = np.zeros((2 * radius + 1, 2 * radius + 1), np.uint8)
    element[radius + offsets[:, 0], radius + offsets[:, 1]] = 1
    return lines & cv2.dilate(shadows.view(np.uint8), element).view(np.bool_)


def keep_seeded(lines: Mask, seeds: Mask) -> Mask:
    """The connected lines that hold a seed (section II-H, step 3)."""
    labels = label(lines, connectivity=8)
    kept = np.zeros_like(lines)
    kept[lines] = np.isin(labels[lines], labels[seeds])
    return kept
