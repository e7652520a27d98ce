"""Finds where the sun and the satellite stood. Azimuths are from true north, at the scene."""

import math
import re
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal

from astral import Observer
from astral.sun import zenith_and_azimuth

from detector.types import Sun, View
from worker.common.fields import Json, first, number, word
from worker.inputs.stac.extent import When
from worker.settings.pipeline import ViewAzimuth

_DISAGREEMENT_DEGREES = 10
_AGREEMENT_DEGREES = 2
_GAOFEN = re.compile(r"\b(gaofen|gf ?\d)")
_BEIJING = timedelta(hours=8)
# The sine of the incidence over that of the off-nadir angle, from an orbit 630 km high.
_EARTH_CURVE = 1.1
_STEEPEST_VIEW = 70
_MAXAR = re.compile(
    r"\b(maxar|digitalglobe|world ?view|wv ?0?\d|geoeye|ge ?0?1"
    r"|quickbird|qb ?0?2|legion|lg ?0\d|ikonos)"
)
_POINTS_TO_SATELLITE = re.compile(
    r"\b(spot|pneo|pl[eé]iades ?neo|skysat|ssc? ?\d"
    r"|kompsat|arirang|k ?3a?\b|cas ?500|per[uú] ?sat|per ?1\b)"
)
_GIVES_SCAN_DIRECTION = re.compile(r"\b(pl[eé]iades|phr)")

ViewBasis = Literal["stated", "vendor", "guess"]
"""How the satellite's side is known: beyond doubt, by what its vendor usually writes, or not."""


@dataclass(frozen=True)
class Sunlight:
    """The sun over a scene, where that was learnt, and the doubts about it."""

    sun: Sun | None
    source: Literal["metadata", "computed", "picture"] | None
    warnings: tuple[str, ...] = ()
    is_contradicted: bool = False
    """Either it or the time is wrong, and nothing tells which."""

    @property
    def trusted(self) -> Sun | None:
        """The sun to search with. A contradicted one has no elevation, and so gives no heights."""
        return Sun(azimuth=self.sun.azimuth) if self.sun and self.is_contradicted else self.sun


def find_sun(
    places: list[Json], when: When, at: tuple[float, float] | None, *, is_users: bool = False
) -> Sunlight:
    """Returns the Item's sun, or else the one computed for its time, longitude and latitude.

    `is_users` says that the user gave both angles, which then stand whatever the time says.
    """
    computed = _computed(when, at) if when.is_exact and at else None
    stated_azimuth = first(places, "view:sun_azimuth", "eo:sun_azimuth", "sun_azimuth")
    stated_elevation = first(places, "view:sun_elevation", "eo:sun_elevation", "sun_elevation")
    azimuth, elevation = number(stated_azimuth), number(stated_elevation)
    sound = (stated_azimuth is None or (azimuth is not None and -180 <= azimuth <= 360)) and (
        stated_elevation is None or (elevation is not None and 0 < elevation <= 90)
    )
    if sound and azimuth is not None:
        sun = Sun(azimuth=azimuth % 360, elevation=elevation)
        if is_users:
            return Sunlight(sun, "metadata", _checked(sun, computed).warnings)
        if _GAOFEN.search(_platform(places)):
            return _checked_gaofen(sun, when, at)
        return _checked(sun, computed)
    doubts = () if sound else ("sun_angles_invalid",)
    if computed and computed[1] > 0:
        return Sunlight(Sun(azimuth=computed[0], elevation=computed[1]), "computed", doubts)
    return Sunlight(None, None, (*doubts, "sun_unknown"))


def _computed(when: When, at: tuple[float, float]) -> tuple[float, float]:
    """Returns the sun's azimuth and elevation at a time and place."""
    zenith, azimuth = zenith_and_azimuth(Observer(at[1], at[0]), when.moment)
    return round(azimuth, 2), round(90 - zenith, 2)


def _checked(stated: Sun, computed: tuple[float, float] | None) -> Sunlight:
    """Checks a stated sun against the computed one, and mends a zenith angle given as elevation."""
    if computed is None:
        return Sunlight(stated, "metadata")
    azimuth, elevation = computed
    turn = _turn(stated.azimuth, azimuth)
    # Near the zenith a small step across the sky is a large turn, and no sign of an error.
    differs = turn > _DISAGREEMENT_DEGREES and turn * math.cos(math.radians(elevation)) > 2
    if stated.elevation is None:
        stated = replace(stated, elevation=elevation if elevation > 0 else None)
    else:
        error, error_as_zenith = (
            abs(each - elevation) for each in (stated.elevation, 90 - stated.elevation)
        )
        if not differs and error_as_zenith < _AGREEMENT_DEGREES < error and stated.elevation < 90:
            mended = replace(stated, elevation=round(90 - stated.elevation, 4))
            return Sunlight(mended, "metadata", ("sun_disagrees",))
        differs |= error > _DISAGREEMENT_DEGREES
    return Sunlight(stated, "metadata", ("sun_disagrees",) * differs, is_contradicted=differs)


def _checked_gaofen(stated: Sun, when: When, at: tuple[float, float] | None) -> Sunlight:
    """Checks a Gaofen Item's sun. Many give the zenith angle, and some Beijing's time as UTC."""
    if not (when.is_exact and at):
        is_doubtful = stated.elevation is not None
        return Sunlight(stated, "metadata", ("sun_disagrees",) * is_doubtful, is_doubtful)
    suns = [_computed(each, at) for each in (when, replace(when, moment=when.moment - _BEIJING))]
    return _checked(stated, min(suns, key=lambda sun: _turn(stated.azimuth, sun[0])))


def _turn(azimuth: float, other: float) -> float:
    return abs(math.remainder(azimuth - other, 360))


def find_view(places: list[Json], convention: ViewAzimuth) -> tuple[View | None, ViewBasis]:
    """Returns the satellite's direction, if it has a side and a steepness, and how sure it is."""
    (azimuth, basis), incidence = _to_satellite(places, convention), find_incidence(places)
    if azimuth is None or incidence is None:
        return None, "guess"
    return View(azimuth=round(azimuth % 360, 4), incidence=round(incidence, 4)), basis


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
    angle = number(first(places, "view:off_nadir", "eo:off_nadir", "off_nadir_avg"))
    return abs(angle) if angle is not None and abs(angle) <= 90 else None


def _platform(places: list[Json]) -> str:
    names = ("platform", "eo:platform", "constellation", "eo:constellation", "mission")
    return re.sub(r"[\W_]+", " ", " ".join(word(first(places, name)) for name in names))


def _to_satellite(places: list[Json], convention: ViewAzimuth) -> tuple[float | None, ViewBasis]:
    """Returns the azimuth towards the satellite, whichever way the Item's own points."""
    plain_names = [
        "rooftrace:satellite_azimuth",
        *["pl:satellite_azimuth"] * (convention == "auto"),
    ]
    for name in plain_names:
        if (plain := number(first(places, name))) is not None:
            return plain, "stated"
    basis: ViewBasis = "stated"
    if convention == "auto":
        convention, basis = _usual_convention(places)
    azimuth = number(first(places, "view:azimuth", "eo:azimuth"))
    if azimuth is None or abs(azimuth) > 360 or convention == "ignore":
        return None, basis
    return azimuth if convention == "to_satellite" else azimuth + 180, basis


def _usual_convention(places: list[Json]) -> tuple[ViewAzimuth, ViewBasis]:
    """Returns which way `view:azimuth` points in Items like this one."""
    platform = _platform(places)
    # Maxar's catalogs differ: its ARD Items have the first field, and its Discovery API the second.
    if first(places, "ard_metadata_version") is not None:
        return "to_satellite", "vendor"
    if first(places, "off_nadir_avg") is not None:
        return "from_satellite", "vendor"
    if _MAXAR.search(platform):
        return "to_satellite", "guess"
    if _POINTS_TO_SATELLITE.search(platform):
        return "to_satellite", "vendor"
    return "ignore" if _GIVES_SCAN_DIRECTION.search(platform) else "from_satellite", "guess"
