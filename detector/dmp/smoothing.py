"""Step 2: remove cars and chimneys."""

import cv2

from detector.dmp.reconstruction import closings, openings
from detector.types import Array

MEDIAN_PX = 3


def smooth(image: Array, radius_px: int) -> Array:
    """Open, then close, by reconstruction, then take the median (section 2.1).

    Reconstruction removes what the disc does not fit into, and moves no edge of what remains.
    """
    opened = openings(image, [radius_px])[0]
    return cv2.medianBlur(closings(opened, [radius_px])[0], MEDIAN_PX)
