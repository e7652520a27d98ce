"""Where a replay's items go: to the workers, through the pipeline here, or only to a list."""

import asyncio
import json
from dataclasses import dataclass
from typing import Any, Protocol

from worker.errors import PassingError, RooftraceError
from worker.replay import say
from worker.replay.records import patiently
from worker.settings import BadSettingError, Settings
from worker.stac.source import Source
from worker.storage import Output
from worker.storage.large_messages import keep
from worker.stream import StreamError, headers, tasks
from worker.stream.broker import Broker
from worker.stream.connection import BROKER_FAULTS, no_such_topics
from worker.stream.headers import Order
from worker.stream.publisher import TOO_LARGE, new_producer

_BATCH_BYTES = 2**20
_SEND_ROUNDS = 8  # each waits for up to 40 seconds


class Sink(Protocol):
    def take(self, source: Source, order: Order) -> None:
        """Raises a `worker.errors` type if this item ends without a result."""

    def take_bad(self, message: bytes, order: Order) -> None:
        """A record that could not be read as an item."""

    def flush(self) -> None:
        """Return when nothing that was taken can be lost."""


class Listing:
    """For `--dry-run`."""

    def take(self, source: Source, order: Order) -> None:
        print(json.dumps({"id": source.id, "from": order.replayed_from}))

    def take_bad(self, message: bytes, order: Order) -> None:
        """It has been reported, and there is nowhere to keep it."""

    def flush(self) -> None:
        """Nothing is held back."""


class Local(Listing):
    """For `--local`: each result Item is a line on stdout."""

    def __init__(self, settings: Settings) -> None:
        if settings.output_url is None:
            raise StreamError("--local needs --out or ROOFTRACE_OUTPUT_URL")
        self._settings = settings

    def take(self, source: Source, order: Order) -> None:
        settings = self._settings
        try:
            result = patiently(lambda: tasks.detect(source, settings, order.force), settings)
        except (RooftraceError, BadSettingError):
            raise
        except Exception as error:  # or no resumed replay would ever get past this item
            raise PassingError("internal_error", repr(error)) from error
        print(json.dumps(result.item), flush=True)


@dataclass(frozen=True)
class _Message:
    key: bytes
    value: bytes
    order: Order


class ReplayTopic:
    """Bad records go too. The workers make them dead letters, where all failures are found."""

    def __init__(self, broker: Broker, settings: Settings) -> None:
        if missing := broker.run(broker.connection.missing_topics([settings.replay_topic])):
            raise no_such_topics(missing)
        self._broker, self._settings = broker, settings
        self._producer = broker.start(lambda: new_producer(broker.connection))
        self._batch: list[_Message] = []
        self._batch_bytes = 0

    def take(self, source: Source, order: Order) -> None:
        self._add(_Message(source.id.encode(), source.to_json(), order))

    def take_bad(self, message: bytes, order: Order) -> None:
        self._add(_Message(headers.printable(order.replayed_from or "").encode(), message, order))

    def flush(self) -> None:
        for _ in range(_SEND_ROUNDS):
            if not self._batch:
                return
            failed = self._broker.run(self._send_all(self._batch))
            self._batch = [self._next_try(message, error) for message, error in failed]
            self._batch_bytes = 0
        if self._batch:
            raise StreamError(f"cannot write to {self._settings.replay_topic}")

    def _add(self, message: _Message) -> None:
        self._batch.append(message)
        self._batch_bytes += len(message.value) + 1024  # tiny messages must fill a batch too
        if self._batch_bytes > _BATCH_BYTES:
            self.flush()

    async def _send_all(self, batch: list[_Message]) -> list[tuple[_Message, Exception]]:
        """Those that failed. Once one cannot even be queued, the rest are not kept waiting."""
        failed: list[tuple[_Message, Exception]] = []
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
            say(f"Kafka did not take {len(outages)} messages ({outages[0]!r}): trying again.")
            await asyncio.sleep(1)
        return failed

    async def _enqueue(self, message: _Message) -> Any:
        """A future for the broker's answer."""
        fields = headers.write(message.order.fields())
        topic = self._settings.replay_topic
        return await self._producer.send(topic, message.value, message.key, headers=fields)

    def _next_try(self, message: _Message, error: Exception) -> _Message:
        """What is too large goes to the store, and a pointer to it goes in its place."""
        if not isinstance(error, TOO_LARGE):
            return message
        if self._settings.output_url is None:
            raise StreamError(
                f"{message.order.replayed_from} is too large for {self._settings.replay_topic}: "
                "set ROOFTRACE_OUTPUT_URL, so that it can go through the store"
            )
        href = keep(Output(self._settings.output_url), message.value)
        return _Message(message.key, json.dumps({"url": href}).encode(), message.order)
