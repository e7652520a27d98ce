"""Results and dead letters. A send returns only when every in-sync replica has the message."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from aiokafka import AIOKafkaProducer, ConsumerRecord, errors

from worker.common.errors import InvalidInputError, StreamError
from worker.kafka import headers
from worker.kafka.connection import BROKER_FAULTS, Connection
from worker.kafka.headers import Origin
from worker.settings.stream import StreamSettings
from worker.storage import Output, large_messages
from worker.stream.health import Health
from worker.stream.outages import Outages

TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_LARGEST_REQUEST = 16 * 2**20  # below this, the topic's own limit decides


def new_producer(connection: Connection) -> Any:
    """Not idempotent: after one refused message, aiokafka's sequence numbers have a fatal gap."""
    return AIOKafkaProducer(**connection.options, acks="all", max_request_size=_LARGEST_REQUEST)


def origin(record: ConsumerRecord) -> str:
    return Origin.of(record).address


class Publisher:
    def __init__(
        self,
        producer: Any,
        settings: StreamSettings,
        output: Output,
        outages: Outages,
        health: Health,
    ) -> None:
        self._producer, self._settings = producer, settings
        self._output, self._outages, self._health = output, outages, health

    async def result(self, item: dict[str, Any], origin: Origin) -> None:
        value = json.dumps(item, separators=(",", ":")).encode()
        fields = {"version": headers.VERSION, "origin": origin.address}
        if not await self._send(self._settings.output_topic, item["id"].encode(), value, fields):
            raise InvalidInputError(
                "result_too_large",
                f"the result {item['id']} is stored, but its {len(value)} bytes are more than "
                f"{self._settings.output_topic} takes",
            )

    async def dead_letter(self, value: bytes, origin: Origin, fields: Mapping[str, object]) -> None:
        """Bytes that the topic will not take go to the store, and the letter says where."""
        topic = self._settings.dead_letter_topic
        short_key = origin.address.encode()  # a compacted topic needs some key
        if await self._send(topic, origin.key or short_key, value, fields):
            return
        href = await self._outages.call(lambda: large_messages.keep(self._output, value))
        fields = {**fields, "stored-at": href}
        if not await self._send(topic, short_key, b"", fields):
            raise StreamError(f"{topic} refuses even an empty message: raise its max.message.bytes")

    async def _send(
        self, topic: str, key: bytes, value: bytes, fields: Mapping[str, object]
    ) -> bool:
        """Waits out the broker, however long. False if the message is too large."""
        with ExitStack() as outage:
            reported = False
            while True:
                try:
                    await self._producer.send_and_wait(
                        topic, value, key, headers=headers.write(fields)
                    )
                except TOO_LARGE:
                    return False
                except BROKER_FAULTS as error:
                    if type(error) is errors.KafkaError:  # its sender has died, and stays dead
                        raise StreamError(f"the Kafka producer failed: {error}") from error
                    if not reported:
                        detail = f"cannot write to {topic}: {error!r}"
                        outage.enter_context(self._health.waiting_for("broker", detail))
                        reported = True
                    await asyncio.sleep(1)
                else:
                    return True
