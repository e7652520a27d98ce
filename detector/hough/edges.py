"""Step 4: the Canny edges around each candidate."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Mask

STEPS = (6, 16)
"""The heights, in grey levels, of the steps that may continue and start an edge."""
_SOBEL_GAIN = 4


def canny(image: Array) -> Mask:
    """Thin edges, of an image that has already been smoothed (section 4)."""
    low, high = (step * _SOBEL_GAIN for step in STEPS)
    return cv2.Canny(image, low, high, L2gradient=True) > 0


def edges_along(edges: Mask, roof: Mask, reach_px: int) -> Array:
    """The (x, y) of the edge pixels near a candidate's outline; others are outliers (section 4)."""
    square = np.ones((2 * reach_px + 1, 2 * reach_px + 1), np.uint8)
    band = cv2.morphologyEx(roof.view(np.uint8), cv2.MORPH_GRADIENT, square).view(np.bool_)
    return _points(edges & band)


@kernel
def _points(mask: Mask) -> Array:
    rows, columns = np.nonzero(mask)
    return np.column_stack((columns, rows))
