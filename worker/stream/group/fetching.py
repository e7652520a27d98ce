"""Fetches messages. It is no member of the group, so a rebalance does not interrupt it.

No partition is ever paused. aiokafka buffers one small batch for each partition and fetches no
more until that is used, so we choose what comes next by naming partitions in `getmany`.
"""

import asyncio
import time
from collections.abc import Collection, Mapping, Sequence

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors

from worker.kafka import internals
from worker.kafka.connection import KafkaConnection
from worker.settings.stream import StreamSettings
from worker.stream.group.offsets import OffsetTracker

log = structlog.get_logger()

WAIT_SECONDS = 0.1
_BATCH_BYTES = 256 * 1024
_FRESH_SECONDS = 0.5
_OVERDUE_SECONDS = 2
_FOR_THE_CALLER = (errors.OffsetOutOfRangeError, errors.TopicAuthorizationFailedError)


class MessageFetcher:
    def __init__(self, settings: StreamSettings, connection: KafkaConnection) -> None:
        self.consumer = AIOKafkaConsumer(
            **connection.options,
            client_rack=settings.kafka_client_rack,
            auto_offset_reset="none",  # or it would jump over a gap in silence
            isolation_level="read_committed",
            fetch_max_wait_ms=int(WAIT_SECONDS * 1000),
            max_partition_fetch_bytes=_BATCH_BYTES,
        )
        self.sent_to: dict[TopicPartition, int] = {}
        """The last offset that this worker itself wrote, which a fetch may not have seen yet."""
        self._heads: dict[TopicPartition, ConsumerRecord] = {}
        self._stuck: dict[TopicPartition, tuple[float, float]] = {}
        """When a partition first and last gave nothing, though it was not known to be empty."""
        self._last_error = ""

    def assign(self, positions: Mapping[TopicPartition, int]) -> None:
        self.consumer.assign(list(positions))
        self._heads.clear()
        self.sent_to.clear()
        self._stuck = {each: times for each, times in self._stuck.items() if each in positions}
        for partition, position in positions.items():
            self.consumer.seek(partition, position)

    async def peek(self, partition: TopicPartition) -> ConsumerRecord | None:
        """Give the partition's next message without taking it, if that has been fetched."""
        if partition not in self._heads:
            await self._fetch([partition], 0)
        return self._heads.get(partition)

    def next_records(self) -> list[ConsumerRecord]:
        """List what `peek` has seen and nobody has taken."""
        return list(self._heads.values())

    def take(self, record: ConsumerRecord) -> TopicPartition:
        del self._heads[partition := TopicPartition(record.topic, record.partition)]
        return partition

    async def wait(self, empty: Collection[TopicPartition]) -> None:
        """Return when one of these partitions has a message, or soon anyway."""
        await (self._fetch(empty, WAIT_SECONDS) if empty else asyncio.sleep(WAIT_SECONDS))

    async def position_after_miss(self, partition: TopicPartition) -> int:
        """Note that a partition gave nothing, and give its position, past any empty offsets."""
        position, now = await self.consumer.position(partition), time.monotonic()
        end = self.consumer.last_stable_offset(partition)
        # The end is as of the last fetch, and none is made while a batch lies in the buffer.
        age = time.time() - (self.consumer.last_poll_timestamp(partition) or 0) / 1000
        at_end = end is not None and position >= end and position > self.sent_to.get(partition, -1)
        if at_end and age < _FRESH_SECONDS:
            self._stuck.pop(partition, None)
        else:
            self._stuck[partition] = self._stuck.get(partition, (now,))[0], now
        return position

    def expects_more(self, partition: TopicPartition) -> bool:
        """Whether a fetch is worth waiting for, before less urgent work is begun."""
        first, last = self._stuck.get(partition, (0, _OVERDUE_SECONDS))
        return partition in self._heads or last - first < _OVERDUE_SECONDS

    def stuck_for(self, seconds: float) -> list[TopicPartition]:
        """List the partitions that were asked lately, and have given nothing for so long."""
        lately = time.monotonic() - seconds
        return [
            p for p, (first, last) in self._stuck.items() if last > max(first + seconds, lately)
        ]

    async def _fetch(self, partitions: Collection[TopicPartition], seconds: float) -> None:
        """Fetch one message for each partition. One that cannot be parsed holds up no other."""
        if internals.fetcher_has_ended(self.consumer):
            raise errors.KafkaError("the client's fetcher has ended")
        try:
            got = await self.consumer.getmany(*partitions, timeout_ms=seconds * 1000, max_records=1)
        except _FOR_THE_CALLER:
            raise
        except Exception as error:
            await self._note_failure(repr(error))
        else:
            for partition, (record,) in got.items():
                self._heads[partition] = record
                self._stuck.pop(partition, None)

    async def _note_failure(self, detail: str) -> None:
        if detail != self._last_error:
            log.error("fetch_failed", detail=detail)
        self._last_error = detail
        await asyncio.sleep(WAIT_SECONDS)


class Poller:
    """Chooses the next message from those that have been fetched."""

    def __init__(
        self,
        fetcher: MessageFetcher,
        trackers: dict[TopicPartition, OffsetTracker],
        parts_topic: str,
    ) -> None:
        self._fetcher, self._trackers, self._parts_topic = fetcher, trackers, parts_topic

    async def next(self, topics: Sequence[str], *, wait: bool) -> ConsumerRecord | None:
        """Take a message of the first topic that has one, once those before are known empty."""
        empty: list[TopicPartition] = []
        for topic in topics:
            partitions = [each for each in self._trackers if each.topic == topic]
            if heads := [record for each in partitions if (record := await self._peek(each))]:
                return self._take_one(heads)
            empty += partitions
            if not self.caught_up([topic]):
                break
        if wait or not self.caught_up(topics):
            await self._fetcher.wait(empty)
        return None

    def caught_up(self, topics: Sequence[str]) -> bool:
        return not any(self._fetcher.expects_more(p) for p in self._trackers if p.topic in topics)

    async def _peek(self, partition: TopicPartition) -> ConsumerRecord | None:
        """Peek, and move the tracker past empty offsets, which would count as lag for ever."""
        if not (record := await self._fetcher.peek(partition)):
            self._trackers[partition].skip_to(await self._fetcher.position_after_miss(partition))
        return record

    def _take_one(self, heads: list[ConsumerRecord]) -> ConsumerRecord:
        """Take from the partition whose turn it is; of parts, take the oldest scene's first."""
        if heads[0].topic == self._parts_topic:
            heads.sort(key=lambda record: (record.timestamp, record.key or b""))
        partition = self._fetcher.take(heads[0])
        self._trackers[partition] = self._trackers.pop(partition)
        return heads[0]
