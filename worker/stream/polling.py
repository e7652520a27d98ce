"""Chooses the next message from those that the reader has fetched."""

from collections.abc import Sequence

from aiokafka import ConsumerRecord, TopicPartition

from worker.stream.offsets import OffsetTracker
from worker.stream.reader import Reader


class Poller:
    def __init__(
        self, reader: Reader, trackers: dict[TopicPartition, OffsetTracker], parts_topic: str
    ) -> None:
        self._reader, self._trackers, self._parts_topic = reader, trackers, parts_topic

    async def next(self, topics: Sequence[str], *, wait: bool) -> ConsumerRecord | None:
        """A later topic gives nothing until the earlier ones are known to be empty."""
        empty: list[TopicPartition] = []
        for topic in topics:
            partitions = [each for each in self._trackers if each.topic == topic]
            if heads := [record for each in partitions if (record := await self._peek(each))]:
                return self._take_one(heads)
            empty += partitions
            if not self.caught_up([topic]):
                break
        if wait or not self.caught_up(topics):
            await self._reader.wait(empty)
        return None

    def caught_up(self, topics: Sequence[str]) -> bool:
        return not any(self._reader.expects_more(p) for p in self._trackers if p.topic in topics)

    async def _peek(self, partition: TopicPartition) -> ConsumerRecord | None:
        """It moves the tracker past empty offsets too, which would count as lag for ever."""
        if not (record := await self._reader.peek(partition)):
            self._trackers[partition].skip_to(await self._reader.position_after_miss(partition))
        return record

    def _take_one(self, heads: list[ConsumerRecord]) -> ConsumerRecord:
        """Partitions take turns, but the parts of the oldest scene come first."""
        if heads[0].topic == self._parts_topic:
            heads.sort(key=lambda record: (record.timestamp, record.key or b""))
        partition = self._reader.take(heads[0])
        self._trackers[partition] = self._trackers.pop(partition)
        return heads[0]
