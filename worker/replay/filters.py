"""Chooses the Items, and the messages of a topic, that a replay takes."""

import re
from dataclasses import dataclass

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, first
from worker.common.geometry import Box, box_shape
from worker.inputs.arguments import Period
from worker.inputs.stac.extent import UNKNOWN, read_box, read_when
from worker.inputs.stac.source import Source


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Which Items to take. One that does not say when or where it is passes."""

    taken: Period = Period()  # noqa: RUF009  (it is frozen)
    box: Box | None = None
    collections: tuple[str, ...] = ()

    def flags(self) -> list[str]:
        """List the flags that are in use."""
        used = {"--collection": self.collections, self.taken.flag("--"): self.taken != Period()}
        return [flag for flag, value in (used | {"--bbox": self.box}).items() if value]

    def rejecting(self, source: Source) -> str | None:
        """Name the flag that leaves an item out, if any does."""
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
    return any(map(box_shape(box).intersects, scene.geoms))


@dataclass(frozen=True, kw_only=True)
class TopicRange:
    sent: Period = Period()  # noqa: RUF009  (it is frozen)
    offsets: tuple[int | None, int | None] = (None, None)
    partitions: tuple[int, ...] = ()
    reasons: tuple[str, ...] = ()

    def flags(self) -> list[str]:
        """List the flags that are in use."""
        used = {
            self.sent.flag("--sent-"): self.sent != Period(),
            "--offsets": self.offsets != (None, None),
            "--partition": self.partitions,
            "--reason": self.reasons,
        }
        return [flag for flag, value in used.items() if value]


def parse_offsets(text: str) -> tuple[int | None, int | None]:
    ends = re.fullmatch(r"(\d*):(\d*)", text)
    if not ends or (all(ends.groups()) and int(ends[1]) > int(ends[2])):
        raise ValueError("write it as FIRST:LAST, FIRST: or :LAST")
    return int(ends[1]) if ends[1] else None, int(ends[2]) if ends[2] else None
