"""Parses JSON as people and their tools save it, and names the slip in any that is not."""

import json
import re
from typing import Any

from worker.common.errors import InvalidInputError

LITTER = "\ufeff\x00\x1a \t\r\n"
"""Byte-order marks that a tool doubled or left in a string, padding, and DOS's end-of-file mark."""
MOST_JOINED = 100_000

_DEEPEST = 64
_DECODER = json.JSONDecoder(strict=False)
_NEXT_DOCUMENT = re.compile(f"[{LITTER}]*(?=[{{[])")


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


def parse_json(text: str, subject: str) -> Any:
    """Parses a document, or several that were joined, as a list. Errors speak of `subject`."""
    if not (text := text.strip(LITTER)):
        raise InvalidInputError("not_json", f"{subject} is empty")
    try:
        documents = _documents(text, subject)
    except RecursionError:
        raise too_deep(subject) from None
    except ValueError as error:
        detail = f"{subject} is not JSON: {error}{_hint(text, getattr(error, 'pos', 0))}"
        raise InvalidInputError("not_json", detail) from None
    _check_depth(documents, subject)
    return documents[0] if len(documents) == 1 else documents


def too_deep(subject: str = "the message") -> InvalidInputError:
    return InvalidInputError("too_deep", f"{subject} is nested too deeply")


def _documents(text: str, subject: str) -> list[Any]:
    documents, start = [], 0
    for _ in range(MOST_JOINED):
        document, end = _DECODER.raw_decode(text, start)
        documents.append(document)
        if end == len(text):
            return documents
        if not (gap := _NEXT_DOCUMENT.match(text, end)):
            raise json.JSONDecodeError("Extra data", text, len(text) - len(text[end:].lstrip()))
        start = gap.end()
    raise InvalidInputError("too_large", f"{subject} joins over {MOST_JOINED:,} documents")


def _hint(text: str, position: int) -> str:
    """Names a common slip in hand-edited JSON, which the parser's own message does not."""
    if text.startswith(("//", "/*", "#", "```"), position):
        return ": remove the comment or code fence"
    if text.startswith(("}", "]"), position) and text[:position].rstrip().endswith(","):
        return ": remove the comma before it"
    if text.startswith(tuple("'\u2018\u201c\u201d"), position):
        return ": use straight double quotes"
    return ": it is cut off" if position == len(text) else ""


def _check_depth(level: list[Any], subject: str) -> None:
    for _ in range(_DEEPEST + 1):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
        ]
        if not level:
            return
    raise too_deep(subject)
