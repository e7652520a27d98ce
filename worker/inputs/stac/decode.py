"""Turns bytes into JSON, however they were saved, within limits on size and depth."""

import json
import re
import zlib
from contextlib import suppress
from typing import Any

from worker.common.errors import InvalidInputError

DEEPEST_JSON = 64

_GZIP = b"\x1f\x8b"
_AVRO = (b"Obj\x01", b"\xc3\x01")  # a container file, and a single object
_FRAME_BYTES = (5, 9)  # Confluent's ids have four bytes, and Apicurio's may have eight
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[]{"]|"(\{|\w+://))')
# Byte-order marks that a tool doubled or left in a string, padding, and DOS's end-of-file mark.
_LITTER = "\ufeff\x00\x1a \t\r\n"
_BARE_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://[^\r\n]+")


def read_json(data: bytes, limit: int) -> Any:
    """Returns the JSON in some bytes, which may unpack to at most `limit`."""
    return parse(as_text(unpack(data, limit)))


def unpack(data: bytes, limit: int) -> bytes:
    """Takes off a schema registry's frame and gzip, where the bytes have them."""
    data = _unframed(data) if len(data) <= limit else data
    if len(data) <= limit and data.startswith(_GZIP):
        unpacker = zlib.decompressobj(wbits=31)
        try:
            data = unpacker.decompress(data, limit + 1)
        except zlib.error as error:
            raise InvalidInputError("not_json", f"the gzip data is damaged: {error}") from None
        if len(data) <= limit and not unpacker.eof:
            raise InvalidInputError("not_json", "the gzip data is cut off")
    if len(data) > limit:
        raise InvalidInputError("too_large", "the message is over ROOFTRACE_MAX_MESSAGE_BYTES")
    return data


def as_text(data: bytes) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        name = encoding.removesuffix("-sig").upper()
        line = data.count(b"\n", 0, error.start) + 1
        detail = f"the text is not {name} at line {line}: save it as UTF-8"
        raise InvalidInputError("not_json", detail) from None


def parse(text: str) -> Any:
    """Parses JSON. A bare URL is taken as a pointer to it."""
    text = text.strip(_LITTER)
    if _BARE_URL.fullmatch(text):
        return {"url": text}
    if not text:
        raise InvalidInputError("not_json", "the message is empty")
    try:
        value = json.loads(text, strict=False)
    except RecursionError:
        raise too_deep() from None
    except ValueError as error:
        detail = f"the message is not JSON: {error}{_hint(text, getattr(error, 'pos', 0))}"
        raise InvalidInputError("not_json", detail) from None
    _check_depth(value)
    return value


def too_deep() -> InvalidInputError:
    return InvalidInputError("too_deep", "the message is nested too deeply")


def _unframed(data: bytes) -> bytes:
    """Takes off the zero and the schema's id that a registry's serializer writes first."""
    if data.startswith(_AVRO):
        raise _binary("Avro")
    if not data.startswith(b"\0") or len(data) <= min(_FRAME_BYTES):
        return data
    for size in _FRAME_BYTES:
        if _JSON_START.match(data, size):
            return data[size:]
    with suppress(UnicodeDecodeError):  # big-endian UTF-16 and UTF-32 begin with a zero too
        text = data.decode(json.detect_encoding(data)).strip(_LITTER)
        if text.startswith(("{", "[", '"')) or _BARE_URL.fullmatch(text) or not text:
            return data
    raise _binary(f"Avro or Protobuf, with the registry's schema {int.from_bytes(data[1:5])}")


def _binary(kind: str) -> InvalidInputError:
    return InvalidInputError("avro_or_protobuf", f"the message is {kind}: send it as JSON")


def _hint(text: str, position: int) -> str:
    """Names a common slip in hand-edited JSON, which the parser's own message does not."""
    if text.startswith(("//", "/*", "#", "```"), position):
        return ": remove the comment or code fence"
    if text.startswith(("}", "]"), position) and text[:position].rstrip().endswith(","):
        return ": remove the comma before it"
    return ""


def _check_depth(value: Any) -> None:
    level = [value]
    for _ in range(DEEPEST_JSON + 1):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
        ]
        if not level:
            return
    raise too_deep()
