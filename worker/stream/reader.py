"""Fetches messages. It is no member of the group, so a rebalance does not interrupt it.

No partition is ever paused. aiokafka buffers one small batch for each partition and fetches no
more until that is used, so we choose what comes next by naming partitions in `getmany`.
"""

import asyncio
import time
from collections.abc import Collection, Mapping

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors

from worker.kafka import internals
from worker.kafka.connection import KafkaConnection
from worker.settings.stream import StreamSettings

log = structlog.get_logger()

WAIT_SECONDS = 0.1
_BATCH_BYTES = 256 * 1024
_FRESH_SECONDS = 0.5
_OVERDUE_SECONDS = 2
_FOR_THE_CALLER = (errors.OffsetOutOfRangeError, errors.TopicAuthorizationFailedError)


class Reader:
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
        """Its next message, if that has been fetched."""
        if partition not in self._heads:
            await self._fetch([partition], 0)
        return self._heads.get(partition)

    def take(self, record: ConsumerRecord) -> TopicPartition:
        del self._heads[partition := TopicPartition(record.topic, record.partition)]
        return partition

    async def wait(self, empty: Collection[TopicPartition]) -> None:
        """Return when one of these partitions has a message, or soon anyway."""
        await (self._fetch(empty, WAIT_SECONDS) if empty else asyncio.sleep(WAIT_SECONDS))

    async def position_after_miss(self, partition: TopicPartition) -> int:
        """Call it when a partition has given nothing. Empty offsets may have moved it on."""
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
        """Without those that have not been asked lately, which may well have recovered."""
        lately = time.monotonic() - seconds
        return [
            p for p, (first, last) in self._stuck.items() if last > max(first + seconds, lately)
        ]

    async def _fetch(self, partitions: Collection[TopicPartition], seconds: float) -> None:
        """A partition that cannot be parsed gives nothing, and so holds up no other."""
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
