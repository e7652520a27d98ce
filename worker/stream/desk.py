"""The messages that a worker has in hand, and whether it has room for another."""

import asyncio
from collections.abc import Collection
from contextlib import suppress

from aiokafka import TopicPartition

from worker.stream.delivery import Delivery

MOST_SET_ASIDE = 64
"""For each topic. With `concurrency`, it keeps a commit's metadata under Kafka's 4 KiB."""


class Desk:
    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._in_hand: dict[Delivery, asyncio.Task[None]] = {}
        self._freed = asyncio.Event()

    @property
    def working(self) -> int:
        return len(self._in_hand) - self.waiting

    @property
    def waiting(self) -> int:
        return sum(delivery.set_aside for delivery in self._in_hand)

    @property
    def making_progress(self) -> bool:
        return any(not (each.set_aside or each.held_up) for each in self._in_hand)

    def busy(self) -> set[TopicPartition]:
        return {delivery.place for delivery in self._in_hand}

    def has_room_for(self, topic: str) -> bool:
        held = sum(delivery.place.topic == topic for delivery in self._in_hand)
        return self.working < self._slots and held < MOST_SET_ASIDE + self._slots

    def add(self, delivery: Delivery, task: asyncio.Task[None]) -> None:
        def remove(_: object) -> None:
            del self._in_hand[delivery]
            self._freed.set()

        self._in_hand[delivery] = task
        task.add_done_callback(remove)

    def give_up(self, places: Collection[TopicPartition]) -> None:
        for delivery, task in self._in_hand.items():
            if delivery.place in places:
                task.cancel()

    async def change(self) -> None:
        """Return when a message ends, or soon anyway."""
        with suppress(TimeoutError):
            async with asyncio.timeout(0.1):
                await self._freed.wait()
        self._freed.clear()
