"""The wrappers that Items travel in. Each function takes one layer off."""

import base64
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote_plus

from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.common.fields import Json, first, listed, mapping, quoted, text, word
from worker.storage import hrefs


@dataclass(frozen=True)
class Pointer:
    href: str
    from_bucket_event: bool = False
    """A bucket tells of all its objects, so what this one holds may well be no Item."""


def is_item(value: Json) -> bool:
    kind = word(value.get("type"))
    return kind == "feature" or (not kind and "assets" in value and "properties" in value)


def is_stac(value: Any) -> bool:
    """Whether a document that nobody sent us on purpose is an Item or a list of them."""
    features = listed(mapping(value).get("features"))[:1] or [value]
    return is_item(mapping(features[0])) and "assets" in features[0]


def contents(envelope: Json) -> Any:
    """What is one layer in: JSON, text, bytes, a `Pointer`, or a list of those."""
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
        return Pointer(href)
    raise _unknown(envelope)


def _unknown(value: Json) -> RooftraceError:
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
        return Pointer(text(event["dataref"]))
    return event.get("data")


def _connect_payload(envelope: Json) -> Any:
    """What Kafka Connect's JsonConverter writes with `schemas.enable`."""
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
    """S3's and MinIO's notifications, whose keys are URL-encoded, and EventBridge's."""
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
    return Pointer(href, from_bucket_event=True)


def _is_deletion(event_name: str) -> bool:
    return any(stem in event_name for stem in ("delet", "remov", "expir"))
