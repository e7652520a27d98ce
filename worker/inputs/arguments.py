"""Checks the arguments of the Python API and of every command: sun, time, CRS, box and period."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Self

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, quoted
from worker.common.geometry import Box, box_shape
from worker.inputs.stac.extent import in_utc, parse_time, read_when
from worker.inputs.stac.source import Source


class BadArgumentError(ValueError):
    """Names the argument as Python does. A command shows it, and any `name` in `why`, as a flag."""

    def __init__(self, argument: str, why: str) -> None:
        super().__init__(argument, why)
        self.argument, self.why = argument, why

    def __str__(self) -> str:
        return f"{self.argument}: {self.why}"


@dataclass(frozen=True)
class Overrides:
    """What a user says of a scene, as the STAC properties that replace its own."""

    properties: Json

    @classmethod
    def parse(
        cls,
        sun_azimuth: float | None = None,
        sun_elevation: float | None = None,
        taken: str | date | None = None,
        crs: str | int | None = None,
    ) -> Self:
        if sun_elevation is not None and sun_azimuth is None:
            raise BadArgumentError("sun_elevation", "it needs `sun_azimuth` too")
        properties = {
            "view:sun_azimuth": check_range("sun_azimuth", sun_azimuth, 0, 360),
            "view:sun_elevation": check_range("sun_elevation", sun_elevation, 1, 90),
            "datetime": None if taken is None else _checked_datetime(str(taken)),
            "proj:code": None if crs is None else _crs_code(str(crs)),
        }
        return cls({name: value for name, value in properties.items() if value is not None})

    def apply(self, source: Source) -> Source:
        return replace(
            source.with_properties(self.properties),
            sun_is_fixed="view:sun_azimuth" in self.properties,
            elevation_is_fixed="view:sun_elevation" in self.properties,
        )


@dataclass(frozen=True)
class Period:
    """A span of time. Both ends are included, and either may be open."""

    since: datetime | None = None
    until: datetime | None = None

    @classmethod
    def parse(cls, since: str | None, until: str | None, prefix: str = "") -> Self:
        """A date alone stands for its whole day. `prefix` starts the names of both arguments."""
        start = parse_moment(f"{prefix}since", since, time.min)
        end = parse_moment(f"{prefix}until", until, time.max)
        if start and end and start > end:
            raise BadArgumentError(f"{prefix}since", f"{since} is after {until}")
        return cls(start, end)

    def flag(self, prefix: str) -> str:
        """Names the flags that set it, such as `--since/--until`."""
        ends = {"since": self.since, "until": self.until}
        return "/".join(prefix + name for name, end in ends.items() if end)

    def meets(self, start: datetime, end: datetime) -> bool:
        return (not self.since or self.since <= end) and (not self.until or start <= self.until)


def parse_moment(argument: str, text: str | None, time_of_day: time) -> datetime | None:
    """Returns a time in UTC, which is the zone if none is given. A date gets `time_of_day`."""
    if text is None:
        return None
    if (moment := parse_time(text, time_of_day)) is None:
        why = f"write {quoted(text)} like 2024-05-31 or 2024-05-31T10:30:00Z"
        raise BadArgumentError(argument, why)
    return in_utc(moment)


def parse_box(text: str | None) -> Box | None:
    """Returns the box that `bbox` gives. West is the greater across the antimeridian."""
    if text is None:
        return None
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise BadArgumentError("bbox", "write it as west,south,east,north in degrees") from None
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180):
        why = "it must be west,south,east,north in degrees, with south below north"
        raise BadArgumentError("bbox", why)
    if not box_shape((west, south, east, north)).area:
        raise BadArgumentError("bbox", "it has no width: west and east are the same")
    return west, south, east, north


def check_range(argument: str, value: float | None, least: float, most: float) -> float | None:
    """Returns the number if it is in the range, which NaN never is."""
    if value is not None and not least <= value <= most:
        raise BadArgumentError(argument, f"it must be from {least} to {most}")
    return None if value is None else float(value)


def _checked_datetime(text: str) -> str:
    try:
        read_when({"datetime": text})
    except InvalidInputError as error:
        raise BadArgumentError("datetime", error.detail.replace("`datetime`", "it", 1)) from None
    return text


def _crs_code(crs: str) -> str:
    import pyproj  # it is slow to import

    try:
        system = pyproj.CRS(f"EPSG:{crs}" if crs.isdecimal() else crs)
    except pyproj.exceptions.CRSError:
        raise BadArgumentError("crs", "no CRS is known by that name") from None
    if not ((system.is_projected or system.is_geographic) and (code := system.to_authority())):
        why = "give a map's CRS by its code, or put its WKT in a .prj file beside the raster"
        raise BadArgumentError("crs", why)
    return ":".join(code)
