"""The messages that a worker has taken and not finished, and which of them may run next."""

import asyncio
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto

from aiokafka import ConsumerRecord, TopicPartition

from worker.settings.stream import StreamSettings
from worker.stream.group.offsets import MessageProgress, OffsetTracker

MOST_WAITING = 64
"""For each topic. With `concurrency`, it keeps a commit's metadata under Kafka's 4 KiB."""
REVOKED = "rebalance"


class Priority(IntEnum):
    """The lowest goes first. The names, in lower case, are the metrics' `lane`."""

    LIVE = 0
    PARTS = 1
    REPLAY = 2


def priorities(settings: StreamSettings) -> dict[str, Priority]:
    return {
        settings.input_topic: Priority.LIVE,
        settings.parts_topic: Priority.PARTS,
        settings.replay_topic: Priority.REPLAY,
    }


class SlotState(Enum):
    ACTIVE = auto()
    BLOCKED = auto()
    """It waits out an outage, and keeps its slot, since any other message would wait too."""
    WAITING = auto()
    """It waits for an asset, a retry or other workers, and holds no slot."""
    QUEUED = auto()
    """It wants a slot again."""


@dataclass(eq=False)
class OpenMessage:
    record: ConsumerRecord
    tracker: OffsetTracker
    progress: MessageProgress
    priority: Priority
    changed: asyncio.Event
    state: SlotState = SlotState.ACTIVE
    has_local_work: bool = False
    """It has parts in this worker's scratch, which would be lost if it were handed back."""
    _resumed: asyncio.Event = field(default_factory=asyncio.Event)

    async def wait(self, seconds: float) -> None:
        """Give up the slot for a while."""
        self.state, self.progress.deferred = SlotState.WAITING, True
        self.changed.set()
        await asyncio.sleep(seconds)

    async def requeue(self) -> None:
        """Return when it has a slot, and no more urgent message wants one."""
        self.state = SlotState.QUEUED
        self._resumed.clear()
        self.changed.set()
        await self._resumed.wait()

    @contextmanager
    def demoted_to(self, priority: Priority) -> Iterator[None]:
        before, self.priority = self.priority, max(self.priority, priority)
        try:
            yield
        finally:
            self.priority = before

    @contextmanager
    def holding_local_work(self) -> Iterator[None]:
        self.has_local_work = True
        try:
            yield
        finally:
            self.has_local_work = False

    def resume(self) -> None:
        self.state = SlotState.ACTIVE
        self._resumed.set()


class InFlight:
    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._tasks: dict[OpenMessage, asyncio.Task[None]] = {}
        self.changed = asyncio.Event()

    def count(self, *states: SlotState) -> int:
        return sum(message.state in states for message in self._tasks)

    @property
    def has_free_slot(self) -> bool:
        return self.count(SlotState.ACTIVE, SlotState.BLOCKED) < self._slots

    def records(self, topic: str) -> list[ConsumerRecord]:
        return [message.record for message in self._tasks if message.record.topic == topic]

    def held(self, topic: str) -> int:
        return len(self.records(topic))

    def has_room_for(self, topic: str) -> bool:
        return self.held(topic) < MOST_WAITING + self._slots

    def next_queued(self) -> OpenMessage | None:
        """Give the most urgent queued message, and of those the one that was taken first."""
        queued = (message for message in self._tasks if message.state is SlotState.QUEUED)
        return min(queued, key=lambda message: message.priority, default=None)

    def running(self) -> set[TopicPartition]:
        """List the partitions whose loss would throw work away."""
        with_slot = (SlotState.ACTIVE, SlotState.BLOCKED)
        records = (m.record for m in self._tasks if m.state in with_slot or m.has_local_work)
        return {TopicPartition(record.topic, record.partition) for record in records}

    def add(self, message: OpenMessage, task: asyncio.Task[None]) -> None:
        def remove(_: object) -> None:
            del self._tasks[message]
            self.changed.set()

        self._tasks[message] = task
        task.add_done_callback(remove)

    def cancel(self, revoked: Collection[OffsetTracker]) -> None:
        for message, task in self._tasks.items():
            if message.tracker in revoked:
                task.cancel(REVOKED)

    async def change(self) -> None:
        """Return when a message ends or changes its state, or soon anyway."""
        with suppress(TimeoutError):
            async with asyncio.timeout(0.1):
                await self.changed.wait()
        self.changed.clear()
