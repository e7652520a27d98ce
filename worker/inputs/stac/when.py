"""When a scene was taken."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, quoted, text

# In this time the sun moves by a degree or two, which is as well as any provider states it.
_ONE_PASS = timedelta(minutes=20)


@dataclass(frozen=True)
class When:
    """An item's `datetime`, and its range if it has one. All are UTC."""

    moment: datetime
    span: tuple[datetime, datetime] | None = None
    is_exact: bool = True
    """False for a placeholder or a long range, which say nothing of where the sun stood."""


UNKNOWN = When(datetime(1970, 1, 1, tzinfo=UTC), is_exact=False)
"""For a bare raster: STAC has no way to say that the time is not known."""


def read_when(properties: Json) -> When:
    moment, start, end = (
        _parse(name, properties.get(name) or properties.get(f"dtr:{name}"))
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


def _parse(name: str, value: Any) -> datetime | None:
    if value is None or value == "":
        return None
    if (moment := parse_time(text(value))) is None or not 1800 < moment.year < 3000:
        detail = f"`{name}` is {quoted(value)}: write it like 2024-05-31T10:30:00Z"
        raise InvalidInputError("invalid_item", detail)
    return moment
