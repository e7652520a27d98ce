"""Step 4: the two directions that streets and walls follow."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Mask

CELL_PX = 8


def street_directions(image: Array, valid: Mask, reach_px: float) -> Array:
    """For each cell of 8 x 8 pixels, the azimuth of the street grid, from 0 to 90 (section 2.1).

    The paper finds one direction for a city centre. Suburban streets curve, so here the edges
    within reach of a cell vote. With angles multiplied by four, the edges of a grid all agree.
    """
    soft = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1.0)
    across, down = cv2.Scharr(soft, cv2.CV_32F, 1, 0), cv2.Scharr(soft, cv2.CV_32F, 0, 1)
    inland = cv2.erode(valid.view(np.uint8), np.ones((9, 9), np.uint8))
    votes = cv2.GaussianBlur(_votes(across, down, inland), (0, 0), reach_px / CELL_PX)
    return np.degrees(np.arctan2(votes[..., 1], votes[..., 0])) / 4 % 90


@kernel
def _votes(across: Array, down: Array, valid: Array) -> Array:
    """Each cell's sum of gradients, with their angles times four and their lengths squared."""
    height, width = valid.shape
    votes = np.zeros((-(-height // CELL_PX), -(-width // CELL_PX), 2))
    for row in range(height):
        for column in range(width):
            x, y = across[row, column], down[row, column]
            weight = valid[row, column] / (x * x + y * y + 1e-6)
            real, imaginary = x * x - y * y, 2 * x * y
            votes[row // CELL_PX, column // CELL_PX, 0] += (real**2 - imaginary**2) * weight
            votes[row // CELL_PX, column // CELL_PX, 1] += 2 * real * imaginary * weight
    return votes
