"""Step 1: spread the tile over the grey levels that the thresholds are stated on."""

import cv2
import numpy as np

from detector.classical.histograms import LEVELS, histogram
from detector.types import Array, Mask

CLIP = 0.02
NARROWEST_SPAN = 128


def stretch(image: Array, valid: Mask) -> Array:
    """A linear stretch that clips 2% of the valid pixels at each end (section 2.1).

    The gain is at most two, or a tile of open water would turn its noise into structures.
    """
    below = np.cumsum(histogram(image, valid))
    low, high = np.searchsorted(below, np.array([CLIP, 1 - CLIP]) * below[-1])
    span = max(high - low, NARROWEST_SPAN)
    # A span that had to be widened grows at both ends, so that even ground keeps its tone.
    low = low * (LEVELS - 1 - span) / max(LEVELS - 1 - (high - low), 1)
    table = np.rint((np.arange(LEVELS) - low) * (LEVELS - 1) / span)
    return cv2.LUT(image, np.clip(table, 0, LEVELS - 1).astype(np.uint8))
