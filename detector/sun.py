"""Where a roof and its shadow appear, as (x, y) metres for each metre of height."""

import math

import numpy as np

from detector.types import Array, Sun, View, heading

_USUAL_ELEVATION = 45.0


def shadow_per_metre(sun: Sun) -> Array:
    """From a building's base to the tip of its shadow."""
    elevation = _USUAL_ELEVATION if sun.elevation is None else sun.elevation
    return np.array(heading(sun.shadow_azimuth)) / math.tan(math.radians(elevation))


def lean_per_metre(view: View | None) -> Array:
    """From a building's base to its roof, which leans away from the satellite."""
    if view is None:
        return np.zeros(2)
    return np.array(heading(view.azimuth + 180)) * math.tan(math.radians(view.incidence))


def lean_over_shadow(incidence: float, sun_elevation: float | None) -> float:
    """How far a roof leans, as a share of the length of its shadow."""
    elevation = _USUAL_ELEVATION if sun_elevation is None else sun_elevation
    return math.tan(math.radians(incidence)) * math.tan(math.radians(elevation))


def seen_shadow_azimuth(sun: Sun, view: View | None) -> float:
    """The way from a roof to its shadow in the picture.

    With the satellite beside the sun, a roof covers its own shadow and the difference of the two
    vectors points anywhere. What dark remains then still lies on the side away from the sun.
    """
    shadow = shadow_per_metre(sun)
    x, y = seen = shadow - lean_per_metre(view)
    if sun.elevation is None or seen @ shadow < 0.25 * (shadow @ shadow):
        return sun.shadow_azimuth
    return math.degrees(math.atan2(x, -y)) % 360
