"""The parts topic: its messages, whose value is the Item, and how they are spread and sent."""

import asyncio
import hashlib
import json
import random
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any, Self

import structlog
from aiokafka import errors

from worker.common.errors import InvalidInputError
from worker.common.fields import mapping
from worker.kafka import headers
from worker.kafka.connection import BROKER_FAULTS
from worker.kafka.headers import MessageOrigin
from worker.pipeline import Source
from worker.settings.stream import StreamSettings
from worker.storage.blob import Digests
from worker.stream.group.cluster import Cluster
from worker.stream.group.member import GroupMember

log = structlog.get_logger()

MOST_PARTS = 9999
_LONGEST_KEY = 500
_MOST_DIGESTS = 100
_PATTERNS = {
    "version": str(headers.VERSION),
    "group": r".+",
    "result-id": r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,254}",  # it names a folder
    "part": r"[1-9][0-9]{0,3}/[1-9][0-9]{0,3}",
    "origin": r"[A-Za-z0-9._-]{1,249}/[0-9]{1,10}/[0-9]{1,19}",
    "sent-at": r"[0-9]{1,19}",
    "key": r"([0-9a-f]{2})*",
    "digests": r"([0-9a-f]{16}:[0-9a-f]{64},?)*",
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
    digests: Digests = field(default_factory=dict)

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
        digests = dict(re.findall(r"(\w{16}):(\w{64})", fields.get("digests", "")))
        return cls(fields["group"], fields["result-id"], place - 1, parts, origin, digests)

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

    def to_headers(self) -> headers.Headers:
        written = headers.write(self.fields())
        if digests := ",".join(map(":".join, islice(self.digests.items(), _MOST_DIGESTS))):
            written.append((f"{headers.PREFIX}digests", digests.encode()))  # `write` would cut it
        return written

    def token(self, value: bytes) -> str:
        """Name this sending of the Item. All its parts have the same token, and no others do."""
        sending = f"{self.group} {self.origin.address} {self.origin.sent_at} {self.parts} "
        return hashlib.sha256(sending.encode() + value).hexdigest()[:16]


def comparing_group(settings: StreamSettings) -> str:
    """Name the group in a comparison's parts. To earlier releases it is another's, and ignored."""
    return f"changes:{settings.group_id}"


def item_bytes(message: bytes, source: Source) -> bytes:
    """Give a part's value: the message if it is a plain Item, so a dead letter has its bytes."""
    with suppress(ValueError, RecursionError):
        document = mapping(json.loads(message))
        if (document.get("type"), document.get("id")) == ("Feature", source.id):
            return message
    return source.to_json()


def invalid_part(why: str) -> InvalidInputError:
    return InvalidInputError("invalid_part", f"this is no part of a scene: {why}")


class PartSender:
    def __init__(
        self, producer: Any, settings: StreamSettings, cluster: Cluster, group: GroupMember
    ) -> None:
        self._producer, self._cluster, self._group = producer, cluster, group
        self._topic = settings.parts_topic
        self._turns = count(random.randrange(2**16))

    async def send(self, first: PartMessage, value: bytes) -> bool:
        """Send a message for each part. False if that fails: those already sent do no harm."""
        if not self._cluster.parts_partitions or first.parts > MOST_PARTS:
            return False
        try:
            for sent in await asyncio.gather(*await self._enqueue(first, value)):
                self._group.expect(sent.topic_partition, sent.offset)
        except BROKER_FAULTS as error:
            log.warning("not_shared", origin=first.origin.address, detail=repr(error))
            if isinstance(error, errors.TopicAuthorizationFailedError):
                self._cluster.parts_refused(f"this user may not write to {self._topic}")
            return False
        return True

    async def _enqueue(self, first: PartMessage, value: bytes) -> list[Any]:
        known, sends = await self._producer.partitions_for(self._topic), []
        now = round(time.time() * 1000)
        for number, partition in enumerate(self._partitions(first.parts, known)):
            part = replace(first, number=number)
            key = f"{part.token(value)}/{number + 1:04}".encode()  # so that compaction drops none
            fields = part.to_headers()
            sends += [await self._producer.send(self._topic, value, key, partition, now, fields)]
        return sends

    def _partitions(self, parts: int, known: set[int]) -> list[int]:
        """Choose a partition for each part. Workers take turns, as do the partitions of each."""
        shares = self._group.assignor.part_shares
        if not shares or not all(map(known.issuperset, shares)):
            shares = [sorted(known)]
        turns = (divmod(next(self._turns), len(shares)) for _ in range(parts))
        return [shares[worker][lap % len(shares[worker])] for lap, worker in turns]
