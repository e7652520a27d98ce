"""Finds buildings in a picture: pixels in, footprints out.

The public API is the names below, those that `detector.types` lists, `detector.town.render`, and
`find` and `SizeLimits` of `detector.hough`. The other modules may change in any release.
"""

from detector.arrays import detect
from detector.methods import METHODS
from detector.types import Footprint, Sun, View

__all__ = ["METHODS", "Footprint", "Sun", "View", "detect"]
