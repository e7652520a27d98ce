"""Which items a replay wants. One that does not say when or where it is, is let through."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time

import shapely

from worker.errors import InvalidInputError
from worker.stac.fields import first
from worker.stac.source import Source
from worker.stac.when import read_when
from worker.stac.where import read_box


@dataclass(frozen=True)
class Period:
    """Both ends are included, and either may be open."""

    since: datetime | None = None
    until: datetime | None = None

    @classmethod
    def parse(cls, since: str | None, until: str | None) -> "Period":
        """A date alone stands for its whole day, and a time with no zone is UTC."""
        period = cls(_moment(since, time.min), _moment(until, time.max))
        if period.since and period.until and period.since > period.until:
            raise ValueError(f"{since} is after {until}")
        return period

    def meets(self, start: datetime, end: datetime) -> bool:
        return (not self.since or self.since <= end) and (not self.until or start <= self.until)


@dataclass(frozen=True, kw_only=True)
class Filters:
    taken: Period = Period()
    box: tuple[float, float, float, float] | None = None
    collections: tuple[str, ...] = ()

    def admit(self, source: Source) -> bool:
        return self._in_collection(source) and self._in_period(source) and self._in_box(source)

    def _in_collection(self, source: Source) -> bool:
        places = [source.document, source.properties]
        return not self.collections or first(places, "collection") in self.collections

    def _in_period(self, source: Source) -> bool:
        try:
            when = read_when(source.properties)
        except InvalidInputError:
            return True
        return when is None or self.taken.meets(*(when.span or (when.moment, when.moment)))

    def _in_box(self, source: Source) -> bool:
        if self.box is None or (scene := read_box(source.document)) is None:
            return True
        west, south, east, north = self.box
        spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
        boxes = (shapely.box(left, south, right, north) for left, right in spans)
        return any(any(box.intersects(scene.geoms)) for box in boxes)


def parse_box(text: str) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise ValueError("write it as west,south,east,north") from None
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180):
        raise ValueError("it must be west,south,east,north in degrees, with south below north")
    return west, south, east, north


def _moment(text: str | None, time_of_day: time) -> datetime | None:
    if text is None:
        return None
    try:
        return datetime.combine(date.fromisoformat(text), time_of_day, UTC)
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"write {text!r} like 2024-05-31 or 2024-05-31T10:30:00Z") from None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
