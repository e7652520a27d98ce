"""Chooses where to read each partition from, and reports messages that Kafka has lost."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import structlog
from aiokafka import TopicPartition

from worker.stream.group.cluster import Cluster
from worker.stream.group.offsets import OffsetTracker

log = structlog.get_logger()


class Positions:
    """Holds the trackers. An offset that has lost its meaning never skips a message.

    `count_lost` is told the topic and the number of messages that can no longer be read.
    """

    def __init__(self, cluster: Cluster, count_lost: Callable[[str, int], None]) -> None:
        self.trackers: dict[TopicPartition, OffsetTracker] = {}
        self._cluster, self._count_lost = cluster, count_lost

    def reassign(
        self, starts: Mapping[TopicPartition, int], commits: Mapping[TopicPartition, Any]
    ) -> Collection[OffsetTracker]:
        """Take up the partitions in `starts`. Gives the trackers that others have taken over."""
        self._drop_deleted_topics()
        before = dict(self.trackers)
        self.trackers.clear()
        for partition, start in sorted(starts.items()):
            ours, saved = before.get(partition), self._saved(partition, commits.get(partition))
            tracker = saved if saved and (not ours or _is_ahead(saved, ours)) else ours
            self.trackers[partition] = tracker or OffsetTracker(start)
            self.trackers[partition].topic_id = self._cluster.topics[partition.topic].id
        return [ours for each, ours in before.items() if self.trackers.get(each) is not ours]

    async def recover(self, partition: TopicPartition) -> int:
        """Choose where to go on from, after the broker has called the position out of range."""
        start, end = await self._cluster.span(partition)
        tracker = self.trackers[partition]
        if tracker.position < start:
            self._report(partition, tracker.unfetched(start), "retention deleted them unread")
            tracker.skip_to(start)
        elif tracker.position > end and (await self._topic_id(partition)) == tracker.topic_id:
            # Its offsets are being used again, from some unknown point on.
            self._report(partition, self._unfetched(partition), "the partition was cut back")
            self.trackers[partition] = OffsetTracker(start, tracker.topic_id)
        return self.trackers[partition].position

    async def _topic_id(self, partition: TopicPartition) -> str | None:
        return (await self._cluster.describe())[partition.topic].id

    def _drop_deleted_topics(self) -> None:
        """Drop the trackers of deleted topics. Their jobs go on, holding the only copy."""
        for partition, tracker in list(self.trackers.items()):
            topic = self._cluster.topics[partition.topic]
            if topic.visible and (not topic.partitions or _differ(topic.id, tracker.topic_id)):
                self._report(partition, self._unfetched(partition), "the topic was deleted")
                del self.trackers[partition]

    def _saved(self, partition: TopicPartition, commit: Any) -> OffsetTracker | None:
        saved = OffsetTracker.restored(*commit) if commit else None
        if saved and _differ(saved.topic_id, self._cluster.topics[partition.topic].id):
            self._report(partition, 0, "the committed offset is of an earlier topic of this name")
            return None
        return saved

    def _unfetched(self, partition: TopicPartition) -> int:
        tracker = self.trackers[partition]
        end = self._cluster.last_end(partition, tracker.topic_id)
        return tracker.unfetched(max(end, tracker.read_to))

    def _report(self, partition: TopicPartition, lost: int, detail: str) -> None:
        name = f"{partition.topic}/{partition.partition}"
        if lost:
            log.error("messages_lost", partition=name, count=lost, detail=detail)
            self._count_lost(partition.topic, lost)
        else:
            log.warning("offset_reset", partition=name, detail=detail)


def _is_ahead(saved: OffsetTracker, ours: OffsetTracker) -> bool:
    """Whether another worker had the partition meanwhile, and came further."""
    return saved.oldest > ours.oldest or saved.read_to > ours.read_to


def _differ(one: str | None, other: str | None) -> bool:
    return None not in (one, other) and one != other
