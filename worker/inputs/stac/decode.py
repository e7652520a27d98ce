"""Turns a message's bytes into JSON, through frames and compression, within a limit on size."""

import json
import re
import zlib
from contextlib import suppress
from typing import Any
from uuid import UUID

from worker.common.errors import InvalidInputError
from worker.common.json_text import LITTER, MOST_JOINED, as_text, parse_json, too_deep

__all__ = ["as_text", "parse", "read_json", "too_deep", "unpack"]

_GZIP = b"\x1f\x8b"
_AVRO = (b"Obj\x01", b"\xc3\x01")  # a container file, and a single object
_FRAME_BYTES = (5, 9)  # Confluent's ids have four bytes, and Apicurio's may have eight
# AWS Glue's frame is its version, a byte for the compression, and the schema's UUID.
_GLUE_PLAIN, _GLUE_ZLIB, _GLUE_BYTES = b"\3\0", b"\3\5", 18
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[]{"]|"(\{|\w+://))')
_BARE_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://[^\r\n]+")
_PADDING = re.compile(rb"[\0\s]*")
_STEP_BYTES = 2**14


def read_json(data: bytes, limit: int) -> Any:
    """Returns the JSON in some bytes, which may unpack to at most `limit`."""
    return parse(as_text(unpack(data, limit)))


def unpack(data: bytes, limit: int) -> bytes:
    """Takes off a schema registry's frame and gzip, where the bytes have them."""
    data = _unframed(_within(limit, data), limit)
    return _inflated(data, limit) if data.startswith(_GZIP) else data


def parse(text: str) -> Any:
    """Parses JSON. A bare URL is taken as a pointer to it."""
    text = text.strip(LITTER)
    return {"url": text} if _BARE_URL.fullmatch(text) else parse_json(text, "the message")


def _within(limit: int, data: bytes | bytearray) -> bytes:
    if len(data) > limit:
        raise InvalidInputError("too_large", "the message is over ROOFTRACE_MAX_MESSAGE_BYTES")
    return bytes(data)


def _inflated(data: bytes, limit: int) -> bytes:
    """Unpacks zlib or gzip, with every member of gzip files that were joined."""
    kind, unpacked, at = "gzip" if data.startswith(_GZIP) else "zlib", bytearray(), 0
    for _ in range(MOST_JOINED):
        member = zlib.decompressobj(wbits=zlib.MAX_WBITS | 32)  # 32 takes either header
        while not member.eof and len(unpacked) <= limit:
            if not (step := data[at : at + _STEP_BYTES]):
                raise InvalidInputError("not_json", f"the {kind} data is cut off")
            try:
                unpacked += member.decompress(step, limit + 1 - len(unpacked))
            except zlib.error as error:
                detail = f"the {kind} data is damaged: {error}"
                raise InvalidInputError("not_json", detail) from None
            at += len(step) - len(member.unused_data)
        if len(unpacked) > limit or _PADDING.fullmatch(data, at):
            return _within(limit, unpacked)
    raise InvalidInputError("too_large", f"the message joins over {MOST_JOINED:,} gzip files")


def _unframed(data: bytes, limit: int) -> bytes:
    """Takes off the schema's id that a registry's serializer writes first."""
    if data.startswith(_AVRO):
        raise _binary("Avro")
    if data.startswith((_GLUE_PLAIN, _GLUE_ZLIB)) and len(data) > _GLUE_BYTES:
        body = data[_GLUE_BYTES:]
        body = _inflated(body, limit) if data.startswith(_GLUE_ZLIB) else body
        if _JSON_START.match(body):
            return body
        raise _binary(f"Avro or Protobuf, with AWS Glue's schema {UUID(bytes=data[2:_GLUE_BYTES])}")
    if not data.startswith(b"\0") or len(data) <= min(_FRAME_BYTES):
        return data
    for size in _FRAME_BYTES:
        if _JSON_START.match(data, size):
            return data[size:]
    with suppress(UnicodeDecodeError):  # big-endian UTF-16 and UTF-32 begin with a zero too
        text = data.decode(json.detect_encoding(data)).strip(LITTER)
        if text.startswith(("{", "[", '"')) or _BARE_URL.fullmatch(text) or not text:
            return data
    raise _binary(f"Avro or Protobuf, with the registry's schema {int.from_bytes(data[1:5])}")


def _binary(kind: str) -> InvalidInputError:
    return InvalidInputError("avro_or_protobuf", f"the message is {kind}: send it as JSON")
