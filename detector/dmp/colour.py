"""The two tests that need red and near-infrared bands."""

import numpy as np

from detector.classical.regions import Regions
from detector.types import Grey, Mask

SHADOW_NEAR_INFRARED = 0.8


def dark_in_near_infrared(near_infrared: Grey, valid: Mask) -> Mask:
    """Where shadow can be: trees are as dark in the PAN band, but bright here (section 2.4.1).

    The paper's limit is in its sensor's counts. Ours is as relaxed, and a share of the median.
    Where the band has no data, it has no say.
    """
    known = near_infrared[valid & (near_infrared > 0)]
    limit = SHADOW_NEAR_INFRARED * np.median(known) if known.size else np.inf
    return ~(near_infrared > limit)


def ndvi(red: Grey, near_infrared: Grey) -> Grey:
    """The vegetation index (section 2.4.2, equation 6); 0 where either band has no data."""
    known = (red > 0) & (near_infrared > 0)
    return np.divide(near_infrared - red, near_infrared + red, np.zeros_like(red), where=known)


def without_plants(regions: Regions, vegetation: Grey | None, most: float) -> Regions:
    """The regions whose mean index is at most `most`; all of them if there is no index."""
    return regions if vegetation is None else regions.where(regions.means(vegetation) <= most)
