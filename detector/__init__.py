"""Pixels in, footprints out. These names are the whole public API."""

from detector.arrays import detect
from detector.methods import METHODS
from detector.types import Footprint, Sun, View

__all__ = ["METHODS", "Footprint", "Sun", "View", "detect"]
