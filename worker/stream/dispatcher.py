"""Gives each free slot to the most urgent work: live Items, then parts, then replayed Items."""

import asyncio
from collections.abc import Callable, Coroutine

from aiokafka import ConsumerRecord, TopicPartition

from worker.settings.stream import StreamSettings
from worker.stream.context import Context
from worker.stream.delivery import Delivery
from worker.stream.in_flight import Message, Priority
from worker.stream.part_delivery import PartDelivery


def priorities(settings: StreamSettings) -> dict[str, Priority]:
    return {
        settings.input_topic: Priority.LIVE,
        settings.parts_topic: Priority.PARTS,
        settings.replay_topic: Priority.REPLAY,
    }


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

    def _topics_before(self, queued: Message | None) -> list[str]:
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
            message = Message(record, tracker, progress, priority, self._in_flight.changed)
            self._in_flight.add(message, self._start(self._deliver(message)))

    async def _deliver(self, message: Message) -> None:
        kind = PartDelivery if message.priority is Priority.PARTS else Delivery
        await kind(message, self._context).run()
        message.tracker.close(message.record.offset)
