"""The consumer that joins the group. It gets assignments, and fetches nothing."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from worker.kafka.connection import KafkaConnection
from worker.settings.stream import StreamSettings
from worker.stream.group.assignor import Assignor

# A rebalance waits this long for a dead member. Live ones rejoin at their next heartbeat.
_REBALANCE_SECONDS = 12


class Membership(ConsumerRebalanceListener):
    def __init__(
        self,
        settings: StreamSettings,
        connection: KafkaConnection,
        assignor: Assignor,
        before_rebalance: Callable[[], Awaitable[None]],
    ) -> None:
        self.consumer = AIOKafkaConsumer(
            **connection.options,
            group_id=settings.group_id,
            enable_auto_commit=False,
            partition_assignment_strategy=[assignor],
            session_timeout_ms=int(settings.kafka_session_seconds * 1000),
            heartbeat_interval_ms=int(min(settings.kafka_session_seconds / 6, 1) * 1000),
            max_poll_interval_ms=int(settings.kafka_max_poll_seconds * 1000),
            rebalance_timeout_ms=_REBALANCE_SECONDS * 1000,
            request_timeout_ms=40_000,  # must outlast a rebalance, which 1.0.0 allows 30 s
        )
        self.assigned: set[TopicPartition] | None = None
        """None during a rebalance."""
        self._before_rebalance = before_rebalance
        self._polling: asyncio.Task[Any] | None = None

    def subscribe(self, topics: Collection[str]) -> None:
        if set(topics) != self.consumer.subscription():
            self.consumer.subscribe(list(topics), listener=self)

    def poll(self) -> None:
        """Show that the worker is not stuck, and raise the group's errors.

        aiokafka's own poll blocks for as long as a rebalance lasts, so it runs as a task.
        """
        if self._polling is None or self._polling.done():
            ended, self._polling = self._polling, asyncio.create_task(self.consumer.getmany())
            if ended is not None:
                ended.result()

    def stop_polling(self) -> None:
        if self._polling is not None:
            self._polling.cancel()

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        self.assigned = None
        await self._before_rebalance()

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        """Note the assignment for the next poll, since aiokafka swallows a listener's errors."""
        self.assigned = assigned
        self.consumer.pause(*assigned)
        for partition in assigned:
            self.consumer.seek(partition, 0)  # spares it looking up a position
