"""When a scene was taken."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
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
    span = (_utc(start), _utc(end)) if start and end else None
    if not (stated := moment or start or end):
        return UNKNOWN
    is_exact = time.min not in (stated.time(), _utc(stated).time())
    if span and not moment:
        is_exact = is_exact and abs(span[1] - span[0]) <= _ONE_PASS
    return When(_utc(stated), span, is_exact)


def _utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _parse(name: str, value: Any) -> datetime | None:
    if value is None or value == "":
        return None
    spelled = re.sub(r" ?(UTC|GMT|Z)$", "Z", text(value)[:64].upper())
    spelled = re.sub(r"^(\d{4})[/:.](\d\d)[/:.](\d\d)", r"\1-\2-\3", spelled)  # year first is plain
    spelled = re.sub(r"(?<=:\d\d:)60", "59", spelled)  # a leap second
    try:
        moment = datetime.fromisoformat(spelled)
    except ValueError:
        moment = None
    if moment is None or not 1800 < moment.year < 3000:
        detail = f"`{name}` is {quoted(value)}: write it like 2024-05-31T10:30:00Z"
        raise InvalidInputError("invalid_item", detail)
    return moment
