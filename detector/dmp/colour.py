"""The two tests that need red and near-infrared bands."""

import numpy as np

from detector.regions import Regions
from detector.types import Grey, Mask

MOST_NDVI = 0.06
SHADOW_NEAR_INFRARED = 0.8


def dark_in_near_infrared(near_infrared: Grey, valid: Mask) -> Mask:
    """Where shadow can be: trees are as dark in the PAN band, but bright here (section 2.4.1).

    The paper's limit is in its sensor's counts. Ours is as relaxed, and a share of the median.
    """
    return near_infrared < SHADOW_NEAR_INFRARED * np.median(near_infrared[valid])


def without_plants(regions: Regions, red: Grey, near_infrared: Grey) -> Regions:
    """The regions whose mean NDVI is too low for vegetation (section 2.4.2, equation 6)."""
    total = near_infrared + red
    ndvi = np.divide(near_infrared - red, total, out=np.zeros_like(total), where=total > 0)
    return regions.where(regions.means(ndvi) <= MOST_NDVI)
