"""Step 6: shadows are narrow, dark structures."""

import cv2
import numpy as np

from detector.classical.patches import patches_above
from detector.classical.rectangles import enclosing_rectangles
from detector.classical.regions import Regions
from detector.types import Array, Mask

CONTRAST = 5
ELONGATION = 1.2


def narrow_shadows(closing_profile: Array, dark: Mask) -> Mask:
    """The dark pixels that stand out in the closing profile's small radii (section 2.4.1)."""
    return (closing_profile.max(axis=0) > CONTRAST) & dark


def reliable_shadows(shadows: Mask, shortest_px: float) -> Regions:
    """The shadows long enough to place a wall, and too thin to be a dark roof (section 2.4.1).

    Elongation is the area over that of the square on the shadow's greatest thickness.
    """
    regions = patches_above(shadows.view(np.uint8), [0], shortest_px)
    depth = cv2.distanceTransform(shadows.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    thickness = 2 * np.maximum.reduceat(depth.ravel()[regions.pixels], regions.starts[:-1])
    long = enclosing_rectangles(regions).length >= shortest_px
    return regions.where(long & (regions.areas > ELONGATION * thickness**2))
