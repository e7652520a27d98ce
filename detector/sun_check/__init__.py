"""When the picture's sun stands in for the one that was stated, or for none."""

import math

from detector.sun import lean_over_shadow, seen_shadow_azimuth
from detector.sun_check.samples import Announce, sample_roofs
from detector.sun_check.shadows import Shadows
from detector.types import Pixels, Sun, View

_ENOUGH_SIGNIFICANCE = 7
_READING_ERROR = 28
_USUAL_INCIDENCE = 32
_WIDEST_LEAN = 85


def sun_from_picture(
    pixels: Pixels,
    stated: Sun | None = None,
    view: View | None = None,
    announce: Announce = lambda _: None,
) -> Sun | None:
    """The picture's sun, where none is stated or the shadows clearly contradict it.

    It has no elevation: shadows of unknown things do not give one.
    """
    shadows = Shadows()
    for tile, roofs in sample_roofs(pixels, announce):
        shadows.add(tile, roofs)
        is_confirmed = (
            stated and _are_usable(shadows) and _agrees(shadows.sun_azimuth, stated, view)
        )
        if is_confirmed or shadows.significance >= _ENOUGH_SIGNIFICANCE:
            break
    if stated and (not _are_clear(shadows) or _agrees(shadows.sun_azimuth, stated, view)):
        return None
    return Sun(azimuth=round(shadows.sun_azimuth) % 360) if _are_usable(shadows) else None


def _are_usable(shadows: Shadows) -> bool:
    return shadows.significance >= 2.2 and shadows.agreement >= 0.3


def _are_clear(shadows: Shadows) -> bool:
    return shadows.significance >= 2.8 and shadows.agreement >= 0.45


def _agrees(azimuth: float, sun: Sun, view: View | None) -> bool:
    def turn(shadow_azimuth: float) -> float:
        return abs(math.remainder(azimuth + 180 - shadow_azimuth, 360))

    nearest = min(turn(sun.shadow_azimuth), turn(seen_shadow_azimuth(sun, view)))
    return nearest <= _READING_ERROR + _lean(sun, view)


def _lean(sun: Sun, view: View | None) -> float:
    """How far a leaning roof and its visible wall may turn the shadow. Short ones turn most."""
    incidence = _USUAL_INCIDENCE if view is None else view.incidence
    ratio = lean_over_shadow(incidence, sun.elevation and min(sun.elevation, 89))
    return min(math.degrees(math.asin(min(ratio, 1))), _WIDEST_LEAN)
