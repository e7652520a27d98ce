"""Step 10: cut the roofs out of their windows."""

import numpy as np

from detector.classical.histograms import LEVELS, histogram, otsu
from detector.classical.patches import add_enclosed, without_necks
from detector.classical.regions import Regions, pack
from detector.jit import kernel
from detector.types import Array, Mask


def segment(enhanced: Array, lit: Mask, windows: Array, neck_px: int, least_px: int) -> Regions:
    """The patches on either side of each window's Otsu threshold (section II-I, 2 to 5).

    The paper keeps the bright side, and so loses dark roofs. Here a patch of either side is kept
    if the window encloses it. Only `lit` pixels count, or the threshold would part shadow from
    everything else. Patches are parted wherever they are narrower than `neck_px`.
    """
    bright = without_necks(enhanced * lit, neck_px)
    dark = without_necks(~enhanced * lit, neck_px)
    pixels, starts = _segment(enhanced, lit, bright, dark, windows, least_px)
    return Regions(pixels, starts, (lit.shape[0], lit.shape[1]))


@kernel
def _segment(
    enhanced: Array, lit: Mask, bright: Array, dark: Array, windows: Array, least_px: int
) -> tuple[Array, Array]:
    patches = [np.empty(0, np.int32)]
    for window in windows:
        top, left, bottom, right = window
        level = otsu(histogram(enhanced[top:bottom, left:right], lit[top:bottom, left:right]))
        if level >= 0:
            add_enclosed(patches, bright, level, window, least_px)
            add_enclosed(patches, dark, LEVELS - 2 - level, window, least_px)
    return pack(patches)
