"""Asks the brokers about the topics that a worker reads: their ids, partitions and ends."""

import math
import time
from collections.abc import Collection

import structlog
from aiokafka import AIOKafkaConsumer, TopicPartition

from worker.kafka.connection import KafkaConnection
from worker.kafka.topic_metadata import Topic, describe_topics
from worker.settings.stream import StreamSettings

log = structlog.get_logger()

_REFUSAL_SECONDS = 300


class Cluster:
    def __init__(self, settings: StreamSettings, connection: KafkaConnection) -> None:
        # It reads uncommitted, so that an end offset counts what an open transaction holds back.
        self.consumer = AIOKafkaConsumer(**connection.options)
        self.topics: dict[str, Topic] = {}
        self._ends: dict[tuple[TopicPartition, str | None], int] = {}
        self._settings = settings
        self.wants_parts = settings.has_parts_topic
        self._parts_refused_until = self._parts_looked_for = -math.inf

    @property
    def parts_partitions(self) -> int:
        """Count the parts topic's partitions: 0 unless this user may both read and write it."""
        topic = self.topics.get(self._settings.parts_topic, Topic(0))
        allowed = topic.may_read_and_write and time.monotonic() > self._parts_refused_until
        return topic.partitions if allowed and self.wants_parts else 0

    @property
    def subscription(self) -> list[str]:
        """The topics to read, the most urgent first. Live items wait for no other topic."""
        settings = self._settings
        parts = [settings.parts_topic] if self.parts_partitions else []
        return [settings.input_topic, *parts, settings.replay_topic]

    def partitions(self, *topics: str) -> list[TopicPartition]:
        return [TopicPartition(t, n) for t in topics for n in range(self.topics[t].partitions)]

    def is_missing(self, topic: str) -> bool:
        return topic in self.topics and not self.topics[topic].partitions

    def parts_refused(self, detail: str) -> None:
        """Stop using the parts topic for a while. Not every broker reports rights beforehand."""
        log.warning("no_parts_topic", detail=detail)
        self._parts_refused_until = time.monotonic() + _REFUSAL_SECONDS

    async def describe(self) -> dict[str, Topic]:
        names = self.subscription
        # A broker logs each question about a topic that is forbidden, so these are kept few.
        is_due = time.monotonic() - self._parts_looked_for > self._settings.kafka_session_seconds
        if self.wants_parts and not self.parts_partitions and is_due:
            names, self._parts_looked_for = [*names, self._settings.parts_topic], time.monotonic()
        described = await describe_topics(self.consumer, names)
        self.topics = self.topics | described
        return self.topics

    async def measure(self, partitions: Collection[TopicPartition]) -> None:
        """Note where the partitions end. A deleted topic's ends stay, to count what was lost."""
        existing = set(self.partitions(*self.topics)).intersection(partitions)
        for partition, end in (await self.consumer.end_offsets(list(existing))).items():
            self._ends[partition, self.topics[partition.topic].id] = end

    def last_end(self, partition: TopicPartition, topic_id: str | None) -> int:
        return self._ends.get((partition, topic_id), 0)

    async def starts(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return await self.consumer.beginning_offsets(list(partitions))

    async def span(self, partition: TopicPartition) -> tuple[int, int]:
        start = (await self.starts([partition]))[partition]
        return start, (await self.consumer.end_offsets([partition]))[partition]
