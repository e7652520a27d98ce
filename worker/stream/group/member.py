"""Follows the group's assignments, gives out their messages, and commits what has ended."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any

import structlog
from aiokafka import ConsumerRecord, TopicPartition, errors

from worker.kafka import internals
from worker.kafka.connection import BROKER_FAULTS, KafkaConnection, close
from worker.settings.stream import StreamSettings
from worker.stream.group.assignor import Assignor, Claim
from worker.stream.group.cluster import Cluster
from worker.stream.group.fetching import WAIT_SECONDS, MessageFetcher, Poller
from worker.stream.group.membership import Membership
from worker.stream.group.offsets import Committer, OffsetTracker
from worker.stream.group.positions import Positions

log = structlog.get_logger()

_USUAL_REBALANCE_SECONDS = 2
_LONGEST_REBALANCE_SECONDS = 45


class GroupMember:
    """One worker in the group. An open message stays uncommitted, or in the commit's metadata.

    `running` tells where jobs run. `on_assigned` is given the trackers that were revoked.
    """

    _membership: Membership
    _fetcher: MessageFetcher
    _poller: Poller

    def __init__(
        self,
        settings: StreamSettings,
        connection: KafkaConnection,
        cluster: Cluster,
        *,
        running: Callable[[], Collection[TopicPartition]],
        on_assigned: Callable[[Collection[OffsetTracker]], None],
        count_lost: Callable[[str, int], None],
    ) -> None:
        self._settings, self._connection, self._cluster = settings, connection, cluster
        self._running, self._on_assigned = running, on_assigned
        self._positions = Positions(cluster, count_lost)
        self.trackers = self._positions.trackers
        self.assignor = Assignor(self._claim, settings.parts_topic)
        self.stopping = False
        self._committer = Committer(
            self.trackers, lambda offsets: internals.commit(self._membership.consumer, offsets)
        )
        self._joined = False
        self._adopted: tuple[object, object] = (None, None)
        """The assignment, and the topics' description, that the trackers were made for."""

    async def join(self) -> None:
        """Start new clients and join the group. Jobs and trackers outlast clients that failed."""
        await self._close()
        settings, connection = self._settings, self._connection
        self._membership = Membership(settings, connection, self.assignor, self._committer.suspend)
        self._fetcher, self._joined = MessageFetcher(settings, connection), True
        self._poller = Poller(self._fetcher, self.trackers, settings.parts_topic)
        await self._cluster.describe()
        await asyncio.gather(self._membership.consumer.start(), self._fetcher.consumer.start())
        self._seek()

    async def leave(self) -> None:
        """Commit and leave, after giving a rebalance a moment to end so that the commit works."""
        with suppress(*BROKER_FAULTS):
            async with asyncio.timeout(_USUAL_REBALANCE_SECONDS):
                while self._joined and self.trackers and self._committer.suspended:
                    await self._follow_group()
                    await asyncio.sleep(0.05)
        await self._close()

    async def poll(self, topics: Sequence[str], *, wait: bool = True) -> ConsumerRecord | None:
        """Take the next message of the first of `topics` that has any.

        Without `wait`, it returns at once when they are all known to be empty.
        """
        await self._follow_group()
        if topics and not self._may_take:
            topics, wait = [], True
        try:
            await self._peek_at_backlog()
            return await self._poller.next(topics, wait=wait)
        except errors.OffsetOutOfRangeError as error:
            for partition in error.args[0]:
                self._fetcher.consumer.seek(partition, await self._positions.recover(partition))
            await asyncio.sleep(WAIT_SECONDS)
        except errors.TopicAuthorizationFailedError as error:
            if error.args != (self._settings.parts_topic,):
                raise
            self._cluster.parts_refused(f"this user may not read {error.args[0]}")
        return None

    def expect(self, partition: TopicPartition, offset: int) -> None:
        """Note a message that this worker wrote, so that less urgent work waits for its fetch."""
        self._fetcher.sent_to[partition] = offset

    def caught_up(self, topics: Sequence[str]) -> bool:
        """Whether the last poll found nothing more in these topics."""
        return not topics or (self._may_take and self._poller.caught_up(topics))

    async def commit(self, *, through_rebalance: bool = True) -> None:
        """Commit every tracker. Without `through_rebalance`, give up during a slow rebalance."""
        await self._committer.commit(unless=lambda: self._slow_rebalance and not through_rebalance)

    def lag(self, topic: str) -> int:
        partitions = (each for each in self.trackers if each.topic == topic)
        return sum(self.trackers[each].lag(self._end(each)) for each in partitions)

    def next_records(self, topic: str) -> list[ConsumerRecord]:
        """List the first unread message of each of the topic's partitions that has one."""
        records = self._fetcher.next_records() if self._joined else []
        return [record for record in records if record.topic == topic]

    def why_stalled(self) -> str | None:
        patience = self._settings.kafka_session_seconds
        if self._cluster.is_missing(self._settings.input_topic):
            return f"there is no topic {self._settings.input_topic}"
        if self._committer.suspended_seconds > _LONGEST_REBALANCE_SECONDS:
            return "the group does not end its rebalance"
        if self._committer.failing_seconds > patience:
            return "offsets cannot be committed"
        if self._joined and (stuck := self._fetcher.stuck_for(patience)):
            return f"nothing can be read from {', '.join(_names(stuck))}"
        return None

    @property
    def _slow_rebalance(self) -> bool:
        """Whether a rebalance waits for a dead member. Work goes on, as most partitions stay."""
        seconds = self._committer.suspended_seconds
        return _USUAL_REBALANCE_SECONDS < seconds < _LONGEST_REBALANCE_SECONDS

    @property
    def _may_take(self) -> bool:
        return not self._committer.suspended or self._slow_rebalance

    def _end(self, partition: TopicPartition) -> int:
        return self._cluster.last_end(partition, self.trackers[partition].topic_id)

    async def _peek_at_backlog(self) -> None:
        """Fetch each partition's next message even with no slot free, so that its age is known."""
        for partition, tracker in self.trackers.items():
            if tracker.position < self._end(partition):
                await self._fetcher.peek(partition)

    def _claim(self) -> Claim:
        return Claim(frozenset(self._running()), frozenset(self.trackers), self.stopping)

    async def _close(self) -> None:
        if self._joined:
            self._joined = False
            await self._committer.suspend()
            self._membership.stop_polling()
            await close(self._membership.consumer, self._fetcher.consumer)

    async def _follow_group(self) -> None:
        membership = self._membership
        membership.subscribe(self._cluster.subscription)
        membership.poll()
        if (assigned := membership.assigned) is None:
            return
        if self._adopted[0] is not assigned or self._adopted[1] != self._cluster.topics:
            await self._adopt(assigned)
        elif self.stopping:
            self._release_idle_partitions()

    def _release_idle_partitions(self) -> None:
        now, told = self._claim(), self.assignor.last_claim
        is_news = not told.stopping or now.running != told.running
        if now.running and now.owned - now.running and is_news:
            internals.request_rebalance(self._membership.consumer)

    async def _adopt(self, assigned: set[TopicPartition]) -> None:
        topics = await self._cluster.describe()
        existing = self._cluster.partitions(*self._cluster.subscription)
        commits = await internals.committed(self._membership.consumer, existing)
        if (
            not commits
            and self._adopted == (None, None)
            and self._settings.offset_reset == "latest"
        ):
            commits = await self._start_at_latest()
        starts = await self._cluster.starts(assigned.intersection(existing))
        if self._membership.assigned is not assigned or self._cluster.topics != topics:
            return
        self._on_assigned(self._positions.reassign(starts, commits))
        self._adopted = assigned, topics
        self._seek()
        self._committer.resume()
        # The leader starts a rebalance when it sees that partitions have come or gone.
        internals.refresh_metadata(self._membership.consumer)
        log.info("assigned", partitions=_names(sorted(self.trackers)))

    async def _start_at_latest(self) -> dict[TopicPartition, Any]:
        """Commit the end of every live partition, so that one added later is read whole."""
        live = self._cluster.partitions(self._settings.input_topic)
        ends = await self._fetcher.consumer.end_offsets(live)
        commits = {partition: (end, "") for partition, end in ends.items()}
        await internals.commit(self._membership.consumer, commits)
        older = sum(ends.values()) - sum((await self._cluster.starts(live)).values())
        log.warning("new_group", detail=f"OFFSET_RESET=latest passes over {older} older messages")
        return commits

    def _seek(self) -> None:
        self._fetcher.assign({each: tracker.position for each, tracker in self.trackers.items()})


def _names(partitions: Collection[TopicPartition]) -> list[str]:
    return [f"{topic}/{number}" for topic, number in partitions]
