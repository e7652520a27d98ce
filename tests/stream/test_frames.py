"""Messages as a schema registry's serializers and Kafka Connect write them."""

import base64
import json

import pytest

from tests.stream.scenes import without_pan
from worker.pipeline import jobs
from worker.settings import Settings

ITEM = without_pan("framed")
TEXT = json.dumps(ITEM)


def frame(schema, body, size=4):
    return b"\0" + schema.to_bytes(size) + body


def connect(kind, payload):
    return json.dumps({"schema": kind and {"type": kind}, "payload": payload}).encode()


READABLE = {
    # Ids whose bytes are `{`, `"` or a byte-order mark must not be taken for text.
    **{f"schema {n}": frame(n, TEXT.encode()) for n in (0, 1, 123, 0x7B0022, 0xFEFF, 100_123)},
    "eight-byte id": frame(123, TEXT.encode(), size=8),
    "framed and indented": frame(1, b"\n" + json.dumps([ITEM], indent=2).encode()),
    "framed string": frame(1, json.dumps(TEXT).encode()),
    "struct": connect("struct", ITEM),
    "no schema": connect(None, ITEM),
    "string": connect("string", TEXT),
    "bytes": connect("bytes", base64.b64encode(TEXT.encode()).decode()),
    "framed envelope": frame(7, connect("struct", ITEM)),
    **{name: TEXT.encode(name) for name in ("utf-16-be", "utf-32-be")},
    "utf-32 with a mark": f"\ufeff{TEXT}".encode("utf-32-be"),
}


@pytest.mark.parametrize("message", READABLE.values(), ids=READABLE)
def test_the_item_is_found(message):
    [source] = jobs.unwrap(message, Settings())
    assert source.document == json.loads(TEXT)


@pytest.mark.parametrize(
    ("message", "reason", "detail"),
    [
        (frame(42, b"\x0eFeature\x0cframed"), "avro_or_protobuf", "Avro or Protobuf.* schema 42"),
        (frame(42, b"\0\n\x07Feature\x12\x06framed"), "avro_or_protobuf", "Avro or Protobuf"),
        (frame(1, b'"seventeen letters\x02'), "avro_or_protobuf", "Avro or Protobuf"),
        (b"Obj\x01\x04\x14avro.codec", "avro_or_protobuf", "is Avro:"),
        (frame(1, TEXT.encode()[:-9]), "not_json", "not JSON"),
        (connect("bytes", "a"), "not_json", "not base64"),
        (connect("struct", None), "deletion", "null"),
    ],
)
def test_what_cannot_be_read_is_named(message, reason, detail):
    [error] = jobs.unwrap(message, Settings())
    with pytest.raises(type(error), match=detail):
        raise error
    assert error.reason == reason
