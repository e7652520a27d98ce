"""Step 7, the first detector: roofs that stand out in the profile."""

from collections.abc import Sequence

import numpy as np

from detector.classical.patches import patches_above, without_necks
from detector.classical.rectangles import enclosing_rectangles
from detector.classical.regions import Regions
from detector.dmp.profile import Profile
from detector.types import Mask

BRIGHT_CONTRASTS = (5, 10, 20, 40, 80)
DARK_CONTRASTS = (15,)


def structures(profile: Profile, radii_px: Sequence[int], lit: Mask, neck_px: int) -> Regions:
    """The components of each level that cover half of that level's disc (section 2.3).

    The paper's threshold for bright roofs, 20, is to be tuned for each image. Here two on either
    side of it are tried too, and the shape and shadow checks of the confidence choose.
    """
    return Regions.join(
        [
            patches_above(without_necks(level * lit, neck_px), contrasts, np.pi * radius**2 / 2)
            for levels, contrasts in zip(profile, (BRIGHT_CONTRASTS, DARK_CONTRASTS), strict=True)
            for level, radius in zip(levels, radii_px, strict=True)
        ]
    )


def shorter_than(regions: Regions, block_px: float) -> Regions:
    """The regions whose enclosing rectangle would fit in a city block (section 2.3, test 2)."""
    return regions.where(enclosing_rectangles(regions).length <= block_px)
