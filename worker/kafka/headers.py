"""The headers of dead letters, replayed messages and parts. The schemas describe them."""

import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeAlias

from worker.common.errors import RooftraceError
from worker.common.text import printable

if TYPE_CHECKING:  # replay loads the Kafka client only when it uses a topic
    from aiokafka import ConsumerRecord

VERSION = 1
PREFIX = "rooftrace-"
_LONGEST_TEXT = 1024

Headers: TypeAlias = list[tuple[str, bytes]]


def write(fields: Mapping[str, object]) -> Headers:
    """Encode the fields that are not None, each as one short line with no secret in it."""
    return [
        (PREFIX + name, header_text(str(value)).encode())
        for name, value in fields.items()
        if value is not None
    ]


def read(headers: Iterable[tuple[str, bytes | None]]) -> dict[str, str]:
    return {
        name.removeprefix(PREFIX): (value or b"").decode(errors="replace")
        for name, value in headers
        if name.startswith(PREFIX)
    }


def header_text(text: str) -> str:
    """Returns the text as a header would hold it."""
    return printable(text, limit=_LONGEST_TEXT)


@dataclass(frozen=True)
class MessageOrigin:
    """The message that brought an item."""

    address: str
    """`topic/partition/offset`."""
    key: bytes | None
    sent_at: float

    @classmethod
    def of(cls, record: "ConsumerRecord") -> Self:
        """Describe a record. One with no timestamp counts as sent now."""
        sent_at = record.timestamp / 1000 if (record.timestamp or 0) > 0 else time.time()
        return cls(f"{record.topic}/{record.partition}/{record.offset}", record.key, sent_at)


@dataclass(frozen=True)
class ReplayOptions:
    """What replay asks of the worker that gets its message."""

    force: bool = False
    item: str | None = None
    """`3/5` means the third item alone, of the five that the message holds."""
    replayed_from: str | None = None

    @classmethod
    def among(cls, fields: Mapping[str, str]) -> Self:
        return cls(fields.get("force") == "true", fields.get("item"), fields.get("replayed-from"))

    def fields(self) -> dict[str, object]:
        return {
            "version": VERSION,
            "force": "true" if self.force else None,
            "item": self.item,
            "replayed-from": self.replayed_from,
        }

    def wanted(self, count: int) -> range:
        """Choose which of a message's `count` items to process: the one that `item` names.

        If it names none, or the count has changed, all are processed, so that none is lost.
        """
        named = re.fullmatch(r"([1-9]\d{0,8})/(\d{1,9})", self.item or "")
        if named and int(named[1]) <= int(named[2]) == count:
            return range(int(named[1]) - 1, int(named[1]))
        return range(count)


def place(index: int, count: int) -> str | None:
    """Make the `item` header for one item of a message."""
    return f"{index + 1}/{count}" if count > 1 else None


def dead_letter(error: RooftraceError, origin: str, source_id: str | None) -> dict[str, object]:
    return {
        "reason": error.reason,
        "detail": error.detail,
        "origin": origin,
        "source-id": source_id,
    }
