"""A message of the parts topic. Its value is the Item, and its headers say the rest."""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from worker.common.errors import InvalidInputError
from worker.common.fields import mapping
from worker.kafka import headers
from worker.kafka.headers import MessageOrigin
from worker.pipeline import Source

MOST_PARTS = 9999
_LONGEST_KEY = 500
_PATTERNS = {
    "version": str(headers.VERSION),
    "group": r".+",
    "result-id": r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,254}",  # it names a folder
    "part": r"[1-9][0-9]{0,3}/[1-9][0-9]{0,3}",
    "origin": r"[A-Za-z0-9._-]{1,249}/[0-9]{1,10}/[0-9]{1,19}",
    "sent-at": r"[0-9]{1,19}",
    "key": r"([0-9a-f]{2})*",
}


@dataclass(frozen=True)
class PartMessage:
    group: str
    """Several deployments may have the same parts topic, and each takes only its own parts."""
    result_id: str
    number: int
    """From 0. The header counts from 1."""
    parts: int
    origin: MessageOrigin

    @classmethod
    def from_headers(cls, fields: Mapping[str, str]) -> Self:
        for name, pattern in _PATTERNS.items():
            if not re.fullmatch(pattern, fields.get(name, "")):
                raise invalid_part(f"its header {headers.PREFIX}{name} is missing or malformed")
        place, parts = map(int, fields["part"].split("/"))
        if place > parts:
            raise invalid_part(f"there is no part {fields['part']}")
        key = bytes.fromhex(fields.get("key", "")) or None
        origin = MessageOrigin(fields["origin"], key, int(fields["sent-at"]) / 1000)
        return cls(fields["group"], fields["result-id"], place - 1, parts, origin)

    def fields(self) -> dict[str, object]:
        key = self.origin.key
        return {
            "version": headers.VERSION,
            "group": self.group,
            "result-id": self.result_id,
            "part": f"{self.number + 1}/{self.parts}",
            "origin": self.origin.address,
            "sent-at": round(self.origin.sent_at * 1000),
            "key": key.hex() if key and len(key) <= _LONGEST_KEY else None,
        }

    def token(self, value: bytes) -> str:
        """The same for all the parts of one sending of one Item, and for no others."""
        sending = f"{self.group} {self.origin.address} {self.origin.sent_at} {self.parts} "
        return hashlib.sha256(sending.encode() + value).hexdigest()[:16]


def item_bytes(message: bytes, source: Source) -> bytes:
    """The message itself where it is a plain Item, so that a dead letter has its very bytes."""
    with suppress(ValueError, RecursionError):
        document = mapping(json.loads(message))
        if (document.get("type"), document.get("id")) == ("Feature", source.id):
            return message
    return source.to_json()


def invalid_part(why: str) -> InvalidInputError:
    return InvalidInputError("invalid_part", f"this is no part of a scene: {why}")
