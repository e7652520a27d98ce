"""Publishes results, changes and dead letters."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaProducer, errors

from worker.common.errors import InvalidInputError, StreamError
from worker.kafka import headers
from worker.kafka.connection import BROKER_FAULTS, KafkaConnection
from worker.kafka.headers import MessageOrigin
from worker.settings.stream import StreamSettings

TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_LARGEST_REQUEST = 16 * 2**20  # below this, the topic's own limit decides


def new_producer(connection: KafkaConnection) -> Any:
    """Make a producer. It is not idempotent, since one refused message breaks aiokafka's then."""
    return AIOKafkaProducer(**connection.options, acks="all", max_request_size=_LARGEST_REQUEST)


@dataclass(frozen=True)
class Publisher:
    """A send returns only when every in-sync replica has the message, however long that takes."""

    producer: Any
    settings: StreamSettings
    store_large: Callable[[bytes], Awaitable[str]]
    """Stores bytes that a topic will not take, and gives their href."""
    report_outage: Callable[[str], AbstractContextManager[None]]

    async def item(self, topic: str, item: dict[str, Any], origin: MessageOrigin) -> None:
        """Publish a stored Item under its id."""
        value = json.dumps(item, separators=(",", ":")).encode()
        fields = {"version": headers.VERSION, "origin": origin.address}
        if not await self._send(topic, item["id"].encode(), value, fields):
            raise InvalidInputError(
                "result_too_large",
                f"the result {item['id']} is stored, but its {len(value)} bytes are more than "
                f"{topic} takes",
            )

    async def dead_letter(
        self, value: bytes, origin: MessageOrigin, fields: Mapping[str, object]
    ) -> None:
        """Publish a failed message. If it is too large, store it and publish where it lies."""
        topic = self.settings.dead_letter_topic
        short_key = origin.address.encode()  # a compacted topic needs some key
        if await self._send(topic, origin.key or short_key, value, fields):
            return
        fields = {**fields, "stored-at": await self.store_large(value)}
        if not await self._send(topic, short_key, b"", fields):
            raise StreamError(f"{topic} refuses even an empty message: raise its max.message.bytes")

    async def _send(
        self, topic: str, key: bytes, value: bytes, fields: Mapping[str, object]
    ) -> bool:
        """Send one message, waiting out any outage. False if it is too large."""
        with ExitStack() as outage:
            reported = False
            while True:
                try:
                    await self.producer.send_and_wait(
                        topic, value, key, headers=headers.write(fields)
                    )
                except TOO_LARGE:
                    return False
                except BROKER_FAULTS as error:
                    if type(error) is errors.KafkaError:  # its sender has died, and stays dead
                        raise StreamError(f"the Kafka producer failed: {error}") from error
                    if not reported:
                        detail = f"cannot write to {topic}: {error!r}"
                        outage.enter_context(self.report_outage(detail))
                        reported = True
                    await asyncio.sleep(1)
                else:
                    return True
