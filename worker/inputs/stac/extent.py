"""Reads when and where an Item says that its scene was taken."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import shapely

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, listed, mapping, numbers, quoted, text

# In this time the sun moves by a degree or two, which is as well as any provider states it.
_ONE_PASS = timedelta(minutes=20)


@dataclass(frozen=True)
class When:
    """An Item's `datetime`, and its range if it has one, in UTC."""

    moment: datetime
    span: tuple[datetime, datetime] | None = None
    is_exact: bool = True
    """False for a placeholder or a long range, which say nothing of where the sun stood."""


UNKNOWN = When(datetime(1970, 1, 1, tzinfo=UTC), is_exact=False)
"""Stands in for the time of a plain raster, since STAC cannot say that a time is unknown."""


def read_when(properties: Json) -> When:
    """Returns the time that an Item's properties give, or `UNKNOWN` if they give none."""
    moment, start, end = (
        _time_field(name, properties.get(name) or properties.get(f"dtr:{name}"))
        for name in ("datetime", "start_datetime", "end_datetime")
    )
    span = (in_utc(start), in_utc(end)) if start and end else None
    if not (stated := moment or start or end):
        return UNKNOWN
    is_exact = time.min not in (stated.time(), in_utc(stated).time())
    if span and not moment:
        is_exact = is_exact and abs(span[1] - span[0]) <= _ONE_PASS
    return When(in_utc(stated), span, is_exact)


def parse_time(text: str, time_of_day: time = time.min) -> datetime | None:
    """Reads ISO 8601 and its usual variants, or returns None. A date alone gets `time_of_day`."""
    spelled = re.sub(r" ?(UTC|GMT|Z)$", "Z", text.strip()[:64].upper())
    spelled = re.sub(r"^(\d{4})[/:.](\d\d)[/:.](\d\d)", r"\1-\2-\3", spelled)  # year first is plain
    spelled = re.sub(r"(?<=:\d\d:)60", "59", spelled)  # a leap second
    with suppress(ValueError):
        return datetime.combine(date.fromisoformat(spelled), time_of_day)
    with suppress(ValueError, OverflowError):
        in_utc(moment := datetime.fromisoformat(spelled))  # its zone may take it out of range
        return moment
    return None


def in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _time_field(name: str, value: Any) -> datetime | None:
    if value is None or value == "":
        return None
    if (moment := parse_time(text(value))) is None or not 1800 < moment.year < 3000:
        detail = f"`{name}` is {quoted(value)}: write it like 2024-05-31T10:30:00Z"
        raise InvalidInputError("invalid_item", detail)
    return moment


def read_box(item: Json) -> shapely.MultiPolygon | None:
    """Returns an Item's bounds in degrees, as two boxes if it lies across the antimeridian."""
    corners = numbers(item.get("bbox"))
    half = len(corners) // 2
    points = _positions(mapping(item.get("geometry")).get("coordinates"))
    if not points and half in (2, 3):
        points = [corners[:2], corners[half : half + 2]]
    if not points or any(abs(lon) > 360 or abs(lat) > 90 for lon, lat in points):
        return None
    if max(points)[0] - min(points)[0] == 360 and {abs(lat) for _, lat in points} == {90}:
        return None  # rio-stac gives the whole world for a raster that it cannot place
    # No scene is half the globe wide, so each point is taken on the side nearest the first.
    start = math.remainder(points[0][0], 360)
    lons = [start + math.remainder(lon - start, 360) for lon, _ in points]
    lats = [lat for _, lat in points]
    turns = [0, *([-360] if max(lons) > 180 else []), *([360] if min(lons) < -180 else [])]
    return shapely.MultiPolygon(
        [shapely.box(min(lons) + turn, min(lats), max(lons) + turn, max(lats)) for turn in turns]
    )


def centre_of(box: shapely.MultiPolygon) -> tuple[float, float]:
    west, south, east, north = box.geoms[0].bounds
    return math.remainder((west + east) / 2, 360), (south + north) / 2


def _positions(coordinates: Any) -> list[list[float]]:
    if len(position := numbers(coordinates)) >= 2:
        return [position[:2]]
    nested = (each for each in listed(coordinates) if isinstance(each, list))
    return [position for each in nested for position in _positions(each)]
