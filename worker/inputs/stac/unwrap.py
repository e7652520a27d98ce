"""Finds every Item in a message, through any layers of wrappers, lists and pointers."""

import base64
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias
from urllib.parse import unquote_plus

from worker.common.errors import InvalidInputError, OutageError, RooftraceError, SkipError
from worker.common.fields import Json, first, listed, mapping, number, quoted, text, word
from worker.common.file_types import kind_of
from worker.inputs.stac import decode
from worker.inputs.stac.source import SourceOrError, read_item
from worker.storage import hrefs

MOST_ENTRIES = 100_000
MOST_POINTERS = 1000
_MOST_LAYERS = 24

_SceneFinder: TypeAlias = Callable[[str], Sequence[SourceOrError] | None]


def unwrap(
    message: bytes,
    *,
    fetch: Callable[[str], bytes],
    limit: int,
    location: str | None = None,
    base_url: str | None = None,
    scenes: _SceneFinder = lambda _: None,
) -> Iterator[SourceOrError]:
    """Yields the Items in a message, and the error of each faulty entry among several.

    An error of the whole message is raised. `fetch` reads a document that a pointer names, and
    `scenes` lists those of the imagery that one names, or returns None if it is no imagery.
    """
    try:
        yield from _Walk(fetch, scenes, limit, base_url).visit(message, _Place(location))
    except _ExhaustedError as error:
        raise InvalidInputError(error.reason, error.detail) from None


def is_item(value: Json) -> bool:
    kind = word(value.get("type"))
    return kind == "feature" or (not kind and "assets" in value and "properties" in value)


def is_stac(value: Any) -> bool:
    """Tells whether a document that was found, not sent, is an Item or a list of Items."""
    features = listed(mapping(value).get("features"))[:1] or [value]
    return is_item(mapping(features[0])) and "assets" in features[0]


def refuse_other_kind(data: bytes, href: str | None) -> None:
    """Raises if the first bytes show that it is no JSON, and names what it is."""
    if kind := kind_of(data):
        name = hrefs.shown(href) if href else "the message"
        raise InvalidInputError("not_json", f"{name} is {kind[0]}, not JSON: {kind[1]}")


def more_pages_warning(message: bytes, limit: int) -> str | None:
    """Returns a warning if the message is only one page of an API's answer."""
    try:
        page = mapping(decode.read_json(message, limit))
    except RooftraceError:  # unwrapping it will say why
        return None
    relations = [word(mapping(link).get("rel")) for link in listed(page.get("links"))]
    if "features" not in page or "next" not in relations:
        return None
    matched = number(page.get("numberMatched") or mapping(page.get("context")).get("matched"))
    count = f"{len(listed(page['features']))}{f' of {matched:.0f}' if matched else ''} items"
    return (
        f"this is one page ({count}), and there are more: "
        "`rooftrace replay URL --local --out FOLDER` takes every page"
    )


@dataclass(frozen=True)
class _Pointer:
    href: str
    from_bucket_event: bool = False
    """If so, an object that is no Item is skipped, since a bucket announces all its objects."""


@dataclass(frozen=True)
class _Place:
    """Where in a message a value lies."""

    location: str | None
    layers: int = 0
    shared: bool = False


class _ExhaustedError(InvalidInputError):
    """The message has used up what it is allowed, so the rest of it is not looked at."""


@dataclass
class _Walk:
    """Goes through one message, and counts what it unfolds into against the limits."""

    fetch: Callable[[str], bytes]
    scenes: _SceneFinder
    limit: int
    base_url: str | None

    def __post_init__(self) -> None:
        # Counted over the whole message, since layers multiply: lists of pointers to lists.
        self._left = {"entries": MOST_ENTRIES, "pointers": MOST_POINTERS, "bytes": 8 * self.limit}

    def visit(self, value: Any, place: _Place) -> Iterator[SourceOrError]:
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
            case _Pointer():
                yield from self._follow(value, inner)
            case dict() if is_item(value):
                yield read_item(
                    value, location=place.location, shared=place.shared, base_url=self.base_url
                )
            case dict():
                yield from self.visit(_contents(value), inner)
            case _:
                raise InvalidInputError("not_stac", f"{quoted(value)} is not a STAC Item")

    def _each(self, entries: list[Any], place: _Place) -> Iterator[SourceOrError]:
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

    def _follow(self, pointer: _Pointer, place: _Place) -> Iterator[SourceOrError]:
        self._spend("pointers", 1)
        href = hrefs.join(place.location or self.base_url, pointer.href)
        if (scenes := self.scenes(href)) is not None:
            self._spend("entries", len(scenes))
            yield from scenes
            return
        value = self._parse(self.fetch(href), href)
        if pointer.from_bucket_event and not is_stac(value):
            raise SkipError("not_an_item", f"{hrefs.shown(href)} is not a STAC Item")
        yield from self.visit(value, _Place(href, place.layers))

    def _parse(self, data: bytes, href: str | None) -> Any:
        refuse_other_kind(data, href)
        data = decode.unpack(data, self.limit)
        self._spend("bytes", len(data))
        return decode.parse(decode.as_text(data))

    def _spend(self, what: str, amount: int) -> None:
        self._left[what] -= amount
        if self._left[what] < 0:
            raise _ExhaustedError("too_large", f"the message unfolds into too many {what}")


def _contents(envelope: Json) -> Any:
    """Takes one wrapper off, and returns JSON, text, bytes, a pointer, or a list of those."""
    if "specversion" in envelope:
        return _cloud_event(envelope)
    if envelope.keys() == {"schema", "payload"}:
        return _connect_payload(envelope)
    for name in ("features", "Records", "Messages"):
        if name in envelope:
            return listed(envelope[name])
    if "s3" in envelope or "detail-type" in envelope:
        return _bucket_event(envelope)
    if envelope.get("Event") == "s3:TestEvent" or "SubscribeURL" in envelope:
        raise SkipError("not_an_item", "this is a test or subscription notice")
    for name in ("Sns", "Message", "body", "Body", "Parameters"):
        if name in envelope:
            return envelope[name]
    if href := text(first([envelope], "url", "href")):
        return _Pointer(href)
    raise _unknown(envelope)


def _unknown(value: Json) -> RooftraceError:
    """Returns the error for JSON that is neither an Item nor a known wrapper."""
    # Catalogs had no `type` before STAC 1.0.
    kind = word(value.get("type")) or ("catalog" if "stac_version" in value else "")
    if kind in ("catalog", "collection") and "geometry" not in value:
        return SkipError("not_an_item", "this is a catalog, not an Item: `replay` walks catalogs")
    if "stac_version" in value:
        detail = f"`type` is {quoted(value.get('type'))}, where an Item has 'Feature'"
    else:
        detail = f"this is no STAC Item or known wrapper: its keys are {quoted(list(value))}"
    return InvalidInputError("not_stac", detail)


def _cloud_event(event: Json) -> Any:
    if _is_deletion(word(event.get("type"))):
        raise SkipError("deletion", "this event tells of a deletion")
    if encoded := text(event.get("data_base64")):
        return _from_base64(encoded, "the event's `data_base64`")
    if event.get("data") is None and text(event.get("dataref")):
        return _Pointer(text(event["dataref"]))
    return event.get("data")


def _connect_payload(envelope: Json) -> Any:
    """Unwraps what Kafka Connect's JsonConverter writes with `schemas.enable`."""
    if envelope["payload"] is None:
        raise SkipError("deletion", "the message's `payload` is null")
    if mapping(envelope["schema"]).get("type") == "bytes":
        return _from_base64(text(envelope["payload"]), "the message's `payload`")
    return envelope["payload"]


def _from_base64(encoded: str, name: str) -> bytes:
    try:
        return base64.b64decode(encoded)
    except ValueError:
        raise InvalidInputError("not_json", f"{name} is not base64") from None


def _bucket_event(record: Json) -> Any:
    """Reads a notification of S3, MinIO or EventBridge as a pointer to the new object."""
    name = word(first([record], "eventName", "detail-type"))
    detail = mapping(first([record], "s3", "detail"))
    if _is_deletion(name):
        raise SkipError("deletion", "this event tells of a deletion")
    if "bucket" not in detail and "detail" in record:
        return record["detail"]
    bucket = text(mapping(detail.get("bucket")).get("name"))
    key = unquote_plus(text(mapping(detail.get("object")).get("key")))
    if not bucket or not key:
        raise InvalidInputError("not_stac", "the bucket event names no bucket or no key")
    href = f"s3://{bucket}/{key}"
    created = "objectcreated" in name.replace(" ", "")
    if not created or not key.lower().endswith((".json", ".json.gz", ".zip")):
        raise SkipError("not_an_item", f"the event about {hrefs.shown(href)} brings no new Item")
    return _Pointer(href, from_bucket_event=True)


def _is_deletion(event_name: str) -> bool:
    return any(stem in event_name for stem in ("delet", "remov", "expir"))
