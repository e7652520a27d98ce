"""The black collar that providers leave around a scene without calling it nodata."""

import cv2
import numpy as np

from detector.types import Mask

COLLAR_M = 16
"""Pure black that holds a square this wide is no shadow."""


def find_collar(black: Mask, square_px: int, on_edge: tuple[bool, bool, bool, bool]) -> Mask:
    """The black that reaches the raster's edge, or holds a square. Clipped shadows do neither.

    `on_edge` says which of the window's top, bottom, left and right sides are the raster's own.
    """
    image = black.view(np.uint8)
    square = np.ones((square_px, square_px), np.uint8)
    seeds = cv2.erode(image, square, borderType=cv2.BORDER_CONSTANT, borderValue=(0,)).view(bool)
    top, bottom, left, right = on_edge
    seeds[0] |= black[0] & top
    seeds[-1] |= black[-1] & bottom
    seeds[:, 0] |= black[:, 0] & left
    seeds[:, -1] |= black[:, -1] & right
    if not seeds.any():
        return seeds
    count, labels = cv2.connectedComponents(image, connectivity=4)
    is_collar = np.zeros(count, bool)
    is_collar[labels[seeds]] = True
    return is_collar[labels]
