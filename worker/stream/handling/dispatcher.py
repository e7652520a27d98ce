"""Gives each free slot to the most urgent work: live Items, then parts, then replayed Items."""

import asyncio
from collections.abc import Callable, Coroutine

from aiokafka import ConsumerRecord, TopicPartition

from worker.stream.handling import Context
from worker.stream.handling.in_flight import OpenMessage, Priority, priorities
from worker.stream.handling.item_handler import ItemHandler
from worker.stream.handling.part_handler import PartHandler


class Dispatcher:
    def __init__(
        self,
        context: Context,
        start: Callable[[Coroutine[None, None, None]], asyncio.Task[None]],
    ) -> None:
        self._in_flight, self._context, self._start = context.in_flight, context, start
        self._group, self._priorities = context.group, priorities(context.settings)

    async def step(self) -> None:
        """Take one message, or resume a queued one, or wait a moment."""
        if self._group.stopping or not self._in_flight.has_free_slot:
            await self._group.poll([], wait=False)
            await self._in_flight.change()
            return
        queued = self._in_flight.next_queued()
        topics = self._topics_before(queued)
        if record := await self._group.poll(topics, wait=queued is None):
            self._take(record)
        elif queued and self._group.caught_up(topics):
            queued.resume()

    def _topics_before(self, queued: OpenMessage | None) -> list[str]:
        return [
            topic
            for topic, priority in self._priorities.items()
            if (queued is None or priority < queued.priority)
            and self._in_flight.has_room_for(topic)
        ]

    def _take(self, record: ConsumerRecord) -> None:
        tracker = self._group.trackers[TopicPartition(record.topic, record.partition)]
        if (progress := tracker.open(record.offset)) is not None:
            priority = self._priorities[record.topic]
            message = OpenMessage(record, tracker, progress, priority, self._in_flight.changed)
            self._in_flight.add(message, self._start(self._handle(message)))

    async def _handle(self, message: OpenMessage) -> None:
        kind = PartHandler if message.priority is Priority.PARTS else ItemHandler
        await kind(message, self._context).run()
        message.tracker.close(message.record.offset)
