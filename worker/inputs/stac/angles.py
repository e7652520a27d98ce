"""Finds where the sun and the satellite stood. Azimuths are from true north, at the scene."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from astral import Observer
from astral.sun import zenith_and_azimuth

from detector.types import Sun, View
from worker.common.fields import Json, first, number, word
from worker.inputs.stac.extent import When
from worker.settings.pipeline import ViewAzimuth

_DISAGREEMENT_DEGREES = 10
# The sine of the incidence over that of the off-nadir angle, from an orbit 630 km high.
_EARTH_CURVE = 1.1
_STEEPEST_VIEW = 70
_MAXAR = re.compile(
    r"\b(maxar|digitalglobe|world ?view|wv ?0?\d|geoeye|ge ?0?1"
    r"|quickbird|qb ?0?2|legion|lg ?0\d|ikonos)"
)
_POINTS_TO_SATELLITE = re.compile(r"\b(spot|pneo|pl[eé]iades ?neo|skysat|ssc? ?\d)")
_GIVES_SCAN_DIRECTION = re.compile(r"\b(pl[eé]iades|phr)")


@dataclass(frozen=True)
class Sunlight:
    """The sun over a scene, where that was learnt, and the doubts about it."""

    sun: Sun | None
    source: Literal["metadata", "computed", "picture"] | None
    warnings: tuple[str, ...] = ()


def find_sun(places: list[Json], when: When, at: tuple[float, float] | None) -> Sunlight:
    """Returns the Item's sun, or else the one computed for its time, longitude and latitude."""
    computed = _computed(when, at) if when.is_exact and at else None
    stated_azimuth = first(places, "view:sun_azimuth", "eo:sun_azimuth", "sun_azimuth")
    stated_elevation = first(places, "view:sun_elevation", "eo:sun_elevation", "sun_elevation")
    azimuth, elevation = number(stated_azimuth), number(stated_elevation)
    sound = (stated_azimuth is None or (azimuth is not None and -180 <= azimuth <= 360)) and (
        stated_elevation is None or (elevation is not None and 0 < elevation <= 90)
    )
    is_up = computed is not None and computed[1] > 0
    if sound and azimuth is not None:
        warnings = ("sun_disagrees",) if computed and _differ(computed, azimuth, elevation) else ()
        if elevation is None and computed and is_up:
            elevation = computed[1]
        return Sunlight(Sun(azimuth=azimuth % 360, elevation=elevation), "metadata", warnings)
    doubts = () if sound else ("sun_angles_invalid",)
    if computed and is_up:
        return Sunlight(Sun(azimuth=computed[0], elevation=computed[1]), "computed", doubts)
    return Sunlight(None, None, (*doubts, "sun_unknown"))


def _computed(when: When, at: tuple[float, float]) -> tuple[float, float]:
    """Returns the sun's azimuth and elevation at a time and place."""
    zenith, azimuth = zenith_and_azimuth(Observer(at[1], at[0]), when.moment)
    return round(azimuth, 2), round(90 - zenith, 2)


def _differ(computed: tuple[float, float], azimuth: float, elevation: float | None) -> bool:
    turn = abs(math.remainder(azimuth - computed[0], 360))
    # Near the zenith a small step across the sky is a large turn, and no sign of an error.
    turned = turn > _DISAGREEMENT_DEGREES and turn * math.cos(math.radians(computed[1])) > 2
    return turned or (
        elevation is not None and abs(elevation - computed[1]) > _DISAGREEMENT_DEGREES
    )


def find_view(places: list[Json], convention: ViewAzimuth) -> View | None:
    """Returns the satellite's direction, if both its side and its steepness are known."""
    azimuth, incidence = _to_satellite(places, convention), find_incidence(places)
    if azimuth is None or incidence is None:
        return None
    return View(azimuth=round(azimuth % 360, 4), incidence=round(incidence, 4))


def find_incidence(places: list[Json]) -> float | None:
    """Returns the angle between the vertical and the satellite, seen from the ground.

    Maxar's `view:incidence_angle` is the satellite's elevation, which the off-nadir angle reveals.
    """
    incidence, tilt = number(first(places, "view:incidence_angle")), off_nadir(places)
    if incidence is not None and not 0 <= incidence <= 90:
        incidence = None
    if tilt is not None:
        expected = math.degrees(math.asin(min(_EARTH_CURVE * math.sin(math.radians(tilt)), 1)))
        readings = (expected,) if incidence is None else (incidence, 90 - incidence)
        incidence = min(readings, key=lambda reading: abs(reading - expected))
    elif incidence is not None and incidence > 45 and _MAXAR.search(_platform(places)):
        incidence = 90 - incidence
    return incidence if incidence is not None and incidence <= _STEEPEST_VIEW else None


def off_nadir(places: list[Json]) -> float | None:
    angle = number(first(places, "view:off_nadir", "eo:off_nadir"))
    return abs(angle) if angle is not None and abs(angle) <= 90 else None


def _platform(places: list[Json]) -> str:
    names = ("platform", "eo:platform", "constellation", "eo:constellation", "mission")
    return re.sub(r"[\W_]+", " ", " ".join(word(first(places, name)) for name in names))


def _to_satellite(places: list[Json], convention: ViewAzimuth) -> float | None:
    """Returns the azimuth towards the satellite, whichever way the Item's own points."""
    if (vendors_own := number(first(places, "rooftrace:satellite_azimuth"))) is not None:
        return vendors_own
    azimuth, platform = number(first(places, "view:azimuth", "eo:azimuth")), _platform(places)
    if convention == "auto":
        if (planets_own := number(first(places, "pl:satellite_azimuth"))) is not None:
            return planets_own
        if _MAXAR.search(platform) or _POINTS_TO_SATELLITE.search(platform):
            convention = "to_satellite"
        elif _GIVES_SCAN_DIRECTION.search(platform):
            convention = "ignore"
    if azimuth is None or abs(azimuth) > 360 or convention == "ignore":
        return None
    return azimuth if convention == "to_satellite" else azimuth + 180
