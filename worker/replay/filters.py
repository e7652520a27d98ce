"""Which items a replay takes. An item that does not say when or where it is passes."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, first
from worker.common.geometry import Box, box_shape
from worker.inputs.stac.source import Source
from worker.inputs.stac.when import UNKNOWN, read_when
from worker.inputs.stac.where import read_box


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

    def flag(self, prefix: str) -> str:
        ends = {"since": self.since, "until": self.until}
        return "/".join(prefix + name for name, end in ends.items() if end)

    def meets(self, start: datetime, end: datetime) -> bool:
        return (not self.since or self.since <= end) and (not self.until or start <= self.until)


@dataclass(frozen=True, kw_only=True)
class Filters:
    taken: Period = Period()
    box: Box | None = None
    collections: tuple[str, ...] = ()

    def flags(self) -> list[str]:
        """Those that are in use, as the user wrote them."""
        used = {"--collection": self.collections, self.taken.flag("--"): self.taken != Period()}
        return [flag for flag, value in (used | {"--bbox": self.box}).items() if value]

    def rejecting(self, source: Source) -> str | None:
        """The flag that leaves an item out, if any does."""
        collection = first([source.document, source.properties], "collection")
        if self.collections and collection not in self.collections:
            return "--collection"
        if not self._in_period(source):
            return self.taken.flag("--")
        return None if may_touch(source.document, self.box) else "--bbox"

    def _in_period(self, source: Source) -> bool:
        try:
            when = read_when(source.properties)
        except InvalidInputError:
            return True
        if when is None or when == UNKNOWN:
            return True
        return self.taken.meets(*(when.span or (when.moment, when.moment)))


def may_touch(item: Json, box: Box | None) -> bool:
    if box is None or (scene := read_box(item)) is None:
        return True
    return any(box_shape(box).intersects(scene.geoms))


def parse_box(text: str) -> Box:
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
