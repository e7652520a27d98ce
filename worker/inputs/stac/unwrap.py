"""Every Item in a message, through any layers of wrappers and pointers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from worker.common.errors import InvalidInputError, OutageError, RooftraceError, SkipError
from worker.common.fields import quoted
from worker.common.file_types import kind_of
from worker.inputs.stac import decode, envelopes
from worker.inputs.stac.envelopes import Pointer
from worker.inputs.stac.source import Source, read_item
from worker.storage import hrefs

MOST_ENTRIES = 100_000
MOST_POINTERS = 1000
_MOST_LAYERS = 24

Scenes: TypeAlias = Callable[[str], Sequence[Source | RooftraceError] | None]
"""The scenes of the imagery at an href, or None if it is no imagery."""


@dataclass(frozen=True)
class _Place:
    """Where in a message a value lies."""

    location: str | None
    layers: int = 0
    shared: bool = False


class _ExhaustedError(InvalidInputError):
    """The message has used up what it is allowed, so the rest of it is not looked at."""


def unwrap(
    message: bytes,
    *,
    fetch: Callable[[str], bytes],
    limit: int,
    location: str | None = None,
    base_url: str | None = None,
    scenes: Scenes = lambda _: None,
) -> Iterator[Source | RooftraceError]:
    """One of several entries that is at fault is yielded as its error; any other is raised."""
    try:
        yield from _Walk(fetch, scenes, limit, base_url).visit(message, _Place(location))
    except _ExhaustedError as error:
        raise InvalidInputError(error.reason, error.detail) from None


def refuse_other_kind(data: bytes, href: str | None) -> None:
    """Raises if the first bytes show that it is no JSON, and names what it is."""
    if kind := kind_of(data):
        name = hrefs.shown(href) if href else "the message"
        raise InvalidInputError("not_json", f"{name} is {kind[0]}, not JSON: {kind[1]}")


class _Walk:
    def __init__(
        self, fetch: Callable[[str], bytes], scenes: Scenes, limit: int, base_url: str | None
    ) -> None:
        self._scenes = scenes
        self._fetch = fetch
        self._limit = limit
        self._base_url = base_url
        # Counted over the whole message, since layers multiply: lists of pointers to lists.
        self._left = {"entries": MOST_ENTRIES, "pointers": MOST_POINTERS, "bytes": 8 * limit}

    def visit(self, value: Any, place: _Place) -> Iterator[Source | RooftraceError]:
        if place.layers > _MOST_LAYERS:
            raise decode.too_deep()
        inner = replace(place, layers=place.layers + 1)
        match value:
            case bytes():
                yield from self.visit(self._parse(value, place.location), inner)
            case str():
                yield from self.visit(decode.parse(value), inner)
            case list():
                yield from self._each(value, replace(inner, shared=True))
            case Pointer():
                yield from self._follow(value, inner)
            case dict() if envelopes.is_item(value):
                yield read_item(
                    value, location=place.location, shared=place.shared, base_url=self._base_url
                )
            case dict():
                yield from self.visit(envelopes.contents(value), inner)
            case _:
                raise InvalidInputError("not_stac", f"{quoted(value)} is not a STAC Item")

    def _each(self, entries: list[Any], place: _Place) -> Iterator[Source | RooftraceError]:
        if not entries:
            raise SkipError("not_an_item", "the collection is empty")
        self._spend("entries", len(entries))
        for entry in entries:
            try:
                yield from self.visit(entry, place)
            except RooftraceError as error:
                if len(entries) == 1 or isinstance(error, OutageError | _ExhaustedError):
                    raise
                yield error

    def _follow(self, pointer: Pointer, place: _Place) -> Iterator[Source | RooftraceError]:
        self._spend("pointers", 1)
        href = hrefs.join(place.location or self._base_url, pointer.href)
        if (scenes := self._scenes(href)) is not None:
            self._spend("entries", len(scenes))
            yield from scenes
            return
        value = self._parse(self._fetch(href), href)
        if pointer.from_bucket_event and not envelopes.is_stac(value):
            raise SkipError("not_an_item", f"{hrefs.shown(href)} is not a STAC Item")
        yield from self.visit(value, _Place(href, place.layers))

    def _parse(self, data: bytes, href: str | None) -> Any:
        refuse_other_kind(data, href)
        data = decode.unpack(data, self._limit)
        self._spend("bytes", len(data))
        return decode.parse(decode.as_text(data))

    def _spend(self, what: str, amount: int) -> None:
        self._left[what] -= amount
        if self._left[what] < 0:
            raise _ExhaustedError("too_large", f"the message unfolds into too many {what}")
