"""The sink that writes to the replay topic."""

import asyncio
import json
from dataclasses import dataclass
from typing import Any

from worker.common.errors import StreamError
from worker.inputs.stac.source import Source
from worker.kafka import headers
from worker.kafka.connection import BROKER_FAULTS, BlockingKafka, no_such_topics
from worker.kafka.headers import ReplayOptions
from worker.kafka.publisher import TOO_LARGE, new_producer
from worker.replay import report
from worker.settings import Settings
from worker.storage import Output
from worker.storage.output import keep_large_message

_BATCH_BYTES = 2**20
_SEND_ROUNDS = 8  # each waits for up to 40 seconds


@dataclass(frozen=True)
class _Outgoing:
    key: bytes
    value: bytes
    options: ReplayOptions


class ReplayTopic:
    """Sends Items in batches. Bad records go too, so that the workers make them dead letters."""

    def __init__(self, broker: BlockingKafka, settings: Settings) -> None:
        if missing := broker.run(broker.connection.missing_topics([settings.replay_topic])):
            raise no_such_topics(missing)
        self._broker, self._settings = broker, settings
        self._producer = broker.start(lambda: new_producer(broker.connection))
        self._batch: list[_Outgoing] = []
        self._batch_bytes = 0

    def take(self, source: Source, options: ReplayOptions) -> None:
        self._add(_Outgoing(source.id.encode(), source.to_json(), options))

    def take_bad(self, message: bytes, options: ReplayOptions) -> None:
        self._add(
            _Outgoing(headers.header_text(options.replayed_from or "").encode(), message, options)
        )

    def flush(self) -> None:
        for _ in range(_SEND_ROUNDS):
            if not self._batch:
                return
            failed = self._broker.run(self._send_all(self._batch))
            self._batch = [self._next_try(message, error) for message, error in failed]
            self._batch_bytes = 0
        if self._batch:
            raise StreamError(f"cannot write to {self._settings.replay_topic}")

    def _add(self, message: _Outgoing) -> None:
        self._batch.append(message)
        self._batch_bytes += len(message.value) + 1024  # tiny messages must fill a batch too
        if self._batch_bytes > _BATCH_BYTES:
            self.flush()

    async def _send_all(self, batch: list[_Outgoing]) -> list[tuple[_Outgoing, Exception]]:
        """Send a batch, and give what failed. Once one cannot be queued, the rest fail at once."""
        failed: list[tuple[_Outgoing, Exception]] = []
        receipts = []
        for index, message in enumerate(batch):
            try:
                receipts.append((message, await self._enqueue(message)))
            except TOO_LARGE as error:
                failed.append((message, error))
            except BROKER_FAULTS as error:
                failed += [(unsent, error) for unsent in batch[index:]]
                break
        for message, receipt in receipts:
            try:
                await receipt
            except BROKER_FAULTS as error:
                failed.append((message, error))
        if outages := [fault for _, fault in failed if not isinstance(fault, TOO_LARGE)]:
            report(f"Kafka did not take {len(outages)} messages ({outages[0]!r}): trying again.")
            await asyncio.sleep(1)
        return failed

    async def _enqueue(self, message: _Outgoing) -> Any:
        """Queue a message, and give a future for the broker's answer."""
        fields = headers.write(message.options.fields())
        topic = self._settings.replay_topic
        return await self._producer.send(topic, message.value, message.key, headers=fields)

    def _next_try(self, message: _Outgoing, error: Exception) -> _Outgoing:
        """Give the message to retry with: for one that is too large, a pointer to a stored copy."""
        if not isinstance(error, TOO_LARGE):
            return message
        if self._settings.output_url is None:
            raise StreamError(
                f"{message.options.replayed_from} is too large for {self._settings.replay_topic}: "
                "set ROOFTRACE_OUTPUT_URL, so that it can go through the store"
            )
        href = keep_large_message(Output(self._settings.output_url, self._settings), message.value)
        return _Outgoing(message.key, json.dumps({"url": href}).encode(), message.options)
