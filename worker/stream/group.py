"""Membership of the consumer group: polling, rebalances and commits.

No partition is ever paused, since a rebalance would undo it. aiokafka buffers one small batch for
each partition and fetches no more until that is used, so we choose by naming partitions in
`getmany`. A worker with its hands full names none, which still counts as a poll.
"""

import asyncio
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition

from worker.settings.stream import StreamSettings
from worker.stream import StreamError
from worker.stream.assignor import Assignor
from worker.stream.connection import BROKER_FAULTS, Connection, close
from worker.stream.ledger import Ledger

log = structlog.get_logger()

_NOWHERE = TopicPartition("", -1)
_WAIT_MS = 100
_BATCH_BYTES = 256 * 1024
_COMMIT_SECONDS = 10
_LAST_COMMIT_SECONDS = 3


class Group(ConsumerRebalanceListener):
    """`busy` tells where jobs run. `dealt` is told, after each rebalance, what was lost."""

    def __init__(
        self,
        settings: StreamSettings,
        connection: Connection,
        *,
        busy: Callable[[], Iterable[TopicPartition]],
        dealt: Callable[[Collection[TopicPartition]], None],
    ) -> None:
        self._settings, self._connection = settings, connection
        self._busy, self._on_dealt = busy, dealt
        self.ledgers: dict[TopicPartition, Ledger] = {}
        self._committed: dict[TopicPartition, tuple[int, str]] = {}
        self._consumer: Any = None
        self._to_adopt: set[TopicPartition] | None = None
        self._settled = asyncio.Event()
        self._committing = asyncio.Lock()

    async def join(self) -> None:
        """Jobs and ledgers outlast the consumer, so this also replaces one that has failed."""
        await self.leave()
        settings = self._settings
        self._consumer = AIOKafkaConsumer(
            **self._connection.options,
            group_id=settings.group_id,
            enable_auto_commit=False,
            auto_offset_reset="earliest",  # also when retention overtakes us: see `_starts`
            isolation_level="read_committed",
            partition_assignment_strategy=[Assignor(self._busy)],
            session_timeout_ms=int(settings.kafka_session_seconds * 1000),
            heartbeat_interval_ms=int(min(settings.kafka_session_seconds / 6, 3) * 1000),
            max_poll_interval_ms=int(settings.kafka_max_poll_seconds * 1000),
            rebalance_timeout_ms=30_000,
            request_timeout_ms=40_000,  # must outlast a rebalance
            fetch_max_wait_ms=_WAIT_MS,
            max_partition_fetch_bytes=_BATCH_BYTES,
        )
        await self._consumer.start()
        self._consumer.subscribe([settings.input_topic, settings.replay_topic], listener=self)

    async def leave(self) -> None:
        if self._consumer is not None:
            await self._hand_over()
            await close(self._consumer)

    async def poll(self, topics: Sequence[str]) -> ConsumerRecord | None:
        """The next message of the first of `topics` that has any waiting.

        It blocks for as long as a rebalance lasts. Cancel it only to leave: aiokafka then stops
        enforcing the poll interval.
        """
        await self._adopt()
        watched: list[TopicPartition] = []
        for topic in topics:
            places = [place for place in self.ledgers if place.topic == topic]
            for place in places:
                if record := await self._fetch([place], 0):
                    return record
            watched += places
            if not await self._caught_up(places):
                break
        return await self._fetch(watched, _WAIT_MS if topics else 0)

    async def commit(self) -> None:
        """Wait until the broker has every ledger as it now stands."""
        while True:
            await self._settled.wait()
            async with self._committing:
                # A commit that is sent during a rebalance fails, and starts another rebalance.
                if self._settled.is_set() and await self._try_commit():
                    return
            await asyncio.sleep(0.5)

    async def lag(self) -> dict[str, int]:
        """For each topic. It asks the broker even when this worker has no partition."""
        if not self._settled.is_set():
            raise TimeoutError("the worker is between assignments")
        places = list(self.ledgers) or [TopicPartition(self._settings.input_topic, 0)]
        lag = dict.fromkeys((self._settings.input_topic, self._settings.replay_topic), 0)
        for place, end in (await self._consumer.end_offsets(places)).items():
            if place in self.ledgers:
                lag[place.topic] += max(end - self.ledgers[place].offset, 0)
        return lag

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        """Jobs go on, since most partitions come straight back. It waits for no job or poll."""
        await self._hand_over()

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._to_adopt = assigned

    async def _hand_over(self) -> None:
        was_settled = self._settled.is_set()
        self._settled.clear()
        self._to_adopt = None
        if was_settled:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_COMMIT_SECONDS), self._committing:
                    await self._try_commit(handing_over=True)

    async def _adopt(self) -> None:
        """Finish a rebalance here, and not in the listener, whose errors aiokafka swallows."""
        if (assigned := self._to_adopt) is None:
            return
        # The public `committed` leaves out the metadata.
        saved = await self._consumer._coordinator.fetch_committed_offsets(list(assigned))
        starts = await self._starts(assigned - saved.keys())
        if self._to_adopt is not assigned:
            return
        kept = {
            place: ledger
            for place, ledger in self.ledgers.items()
            if place in assigned and not _overtaken(ledger, saved.get(place))
        }
        self._on_dealt(self.ledgers.keys() - kept.keys())
        self.ledgers = {
            place: kept.get(place)
            or (Ledger.restored(*saved[place]) if place in saved else Ledger(starts[place]))
            for place in sorted(assigned)
        }
        for place, ledger in self.ledgers.items():
            self._consumer.seek(place, ledger.read_to)
        self._committed.clear()
        self._to_adopt = None
        self._settled.set()
        log.info("assigned", partitions=[f"{topic}/{number}" for topic, number in self.ledgers])

    async def _starts(self, new: set[TopicPartition]) -> dict[TopicPartition, int]:
        """`latest` is for live partitions that the group has never read, and for nothing else."""
        starts = await self._consumer.beginning_offsets(list(new))
        if self._settings.offset_reset == "latest":
            live = [place for place in new if place.topic == self._settings.input_topic]
            starts |= await self._consumer.end_offsets(live)
        return starts

    async def _fetch(self, places: list[TopicPartition], wait_ms: int) -> ConsumerRecord | None:
        if self._to_adopt is not None:
            return None
        named = places if places and self._settled.is_set() else [_NOWHERE]
        try:
            fetched = await self._consumer.getmany(*named, timeout_ms=wait_ms, max_records=1)
        except UnicodeDecodeError:  # aiokafka cannot give its bytes, so it can be no dead letter
            suspects = ", ".join(
                f"{p.topic}/{p.partition}/{self.ledgers[p].read_to}" for p in named
            )
            raise StreamError(
                f"a header's name is not UTF-8 at one of {suspects}: commit an offset past it"
            ) from None
        for place, (record,) in fetched.items():
            if self._settled.is_set():
                self.ledgers[place] = self.ledgers.pop(place)  # the others come first next time
                return record
            self._consumer.seek(place, record.offset)
        return None

    async def _caught_up(self, places: list[TopicPartition]) -> bool:
        """It moves the ledgers past empty offsets too, which would count as lag for ever."""
        caught_up = True
        for place in places:
            if not self._settled.is_set():
                return False
            if (end := self._consumer.last_stable_offset(place)) is None:
                caught_up = False
                continue
            position = await self._consumer.position(place)
            if self._settled.is_set():
                self.ledgers[place].skip_to(position)
            caught_up &= position >= end
        return caught_up

    async def _try_commit(self, *, handing_over: bool = False) -> bool:
        changed = {
            place: state
            for place, ledger in self.ledgers.items()
            if (state := ledger.to_commit(handing_over=handing_over)) != self._committed.get(place)
        }
        if not changed:
            return True
        for place in changed:
            self._committed.pop(place, None)  # unknown until the broker answers
        try:
            async with asyncio.timeout(_COMMIT_SECONDS):
                await self._consumer.commit(changed)
        except BROKER_FAULTS as error:  # CommitFailedError and IllegalStateError among them
            log.warning("commit_failed", detail=repr(error))
            return False
        self._committed |= changed
        return True


def _overtaken(ledger: Ledger, saved: Any) -> bool:
    """Whether another worker had the partition meanwhile, and came further."""
    return saved is not None and saved.offset > ledger.offset
