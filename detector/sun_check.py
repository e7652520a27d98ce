"""When the picture's sun stands in for the one that was stated, or for none."""

import math

from detector.shadow_direction import Reading, readings
from detector.sun import seen_shadow_azimuth
from detector.types import Pixels, Sun, View

_ENOUGH_SIGNIFICANCE = 7
_READING_ERROR = 28
_USUAL_INCIDENCE = 32
_WIDEST_LEAN = 85


def sun_from_picture(
    pixels: Pixels, stated: Sun | None = None, view: View | None = None
) -> Sun | None:
    """The picture's sun, where none is stated or the shadows clearly contradict it.

    It has no elevation: shadows of unknown things do not give one.
    """
    reading = None
    for reading in readings(pixels):
        is_confirmed = stated and reading.is_usable and _agrees(reading, stated, view)
        if is_confirmed or reading.significance >= _ENOUGH_SIGNIFICANCE:
            break
    if reading is None or not reading.is_usable:
        return None
    if stated and (not reading.is_clear or _agrees(reading, stated, view)):
        return None
    return Sun(azimuth=round(reading.azimuth) % 360)


def _agrees(reading: Reading, sun: Sun, view: View | None) -> bool:
    def turn(shadow_azimuth: float) -> float:
        return abs(math.remainder(reading.azimuth + 180 - shadow_azimuth, 360))

    nearest = min(turn(sun.shadow_azimuth), turn(seen_shadow_azimuth(sun, view)))
    return nearest <= _READING_ERROR + _lean(sun, view)


def _lean(sun: Sun, view: View | None) -> float:
    """How far a leaning roof and its visible wall may turn the shadow. Short ones turn most."""
    incidence = _USUAL_INCIDENCE if view is None else view.incidence
    elevation = 45 if sun.elevation is None else min(sun.elevation, 89)
    ratio = math.tan(math.radians(incidence)) * math.tan(math.radians(elevation))
    return min(math.degrees(math.asin(min(ratio, 1))), _WIDEST_LEAN)
