"""Step 11, the third detector: bright roofs, which may be too small for the other two."""

from detector.classical.patches import patches_above, without_necks
from detector.classical.regions import Regions
from detector.types import Array, Mask

BRIGHT_LEVELS = (100, 130, 160, 190, 220)


def bright_seeds(image: Array, lit: Mask, neck_px: int, least_px: float) -> Regions:
    """The bright patches of at least a small building's area (section 2.5).

    The paper gives no threshold, and no one level suits every scene, so several are tried.
    """
    return patches_above(without_necks(image * lit, neck_px), BRIGHT_LEVELS, least_px)
