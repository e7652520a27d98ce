"""Which items a replay takes. An item that does not say when or where it is passes."""

from dataclasses import dataclass

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, first
from worker.common.geometry import Box, box_shape
from worker.inputs.arguments import Period
from worker.inputs.stac.extent import UNKNOWN, read_box, read_when
from worker.inputs.stac.source import Source


@dataclass(frozen=True, kw_only=True)
class Filters:
    taken: Period = Period()  # noqa: RUF009  (it is frozen)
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
