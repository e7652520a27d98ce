"""Every Item in a message, through any layers of wrappers and pointers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from worker.errors import InvalidInputError, OutageError, RooftraceError, SkipError
from worker.stac import decode, envelopes
from worker.stac.envelopes import Pointer
from worker.stac.fields import quoted
from worker.stac.source import Source, read_item
from worker.storage import hrefs

MOST_ENTRIES = 100_000
MOST_POINTERS = 1000
_MOST_LAYERS = 24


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
) -> Iterator[Source | RooftraceError]:
    """One of several entries that is at fault is yielded as its error; any other is raised."""
    try:
        yield from _Walk(fetch, limit, base_url).visit(message, _Place(location))
    except _ExhaustedError as error:
        raise InvalidInputError(error.reason, error.detail) from None


class _Walk:
    def __init__(self, fetch: Callable[[str], bytes], limit: int, base_url: str | None) -> None:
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
                yield from self.visit(self._parse(value), inner)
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
        value = self._parse(self._fetch(href))
        if pointer.from_bucket_event and not envelopes.is_stac(value):
            raise SkipError("not_an_item", f"{hrefs.shown(href)} is not a STAC Item")
        yield from self.visit(value, _Place(href, place.layers))

    def _parse(self, data: bytes) -> Any:
        data = decode.unpack(data, self._limit)
        self._spend("bytes", len(data))
        return decode.parse(decode.as_text(data))

    def _spend(self, what: str, amount: int) -> None:
        self._left[what] -= amount
        if self._left[what] < 0:
            raise _ExhaustedError("too_large", f"the message unfolds into too many {what}")
