"""A worker's Kafka side with no jobs, which starts in a moment, and batches made by hand."""

import asyncio
from collections import Counter

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from worker.kafka.connection import KafkaConnection, close
from worker.settings import Settings
from worker.stream.group.cluster import Cluster
from worker.stream.group.member import GroupMember


class Member(GroupMember):
    def __init__(self, stack, **more):
        settings = Settings(
            kafka_bootstrap=stack.kafka.bootstrap,
            group_id=stack.name,
            input_topic=stack.input,
            parts_topic=stack.parts,
            replay_topic=stack.replay,
            **{"kafka_session_seconds": 6} | more,
        )
        connection = KafkaConnection(settings)
        self.cluster, self.lost = Cluster(settings, connection), Counter()
        self.jobs, self.revoked = set(), []
        super().__init__(
            settings,
            connection,
            self.cluster,
            running=lambda: self.jobs,
            on_assigned=self.revoked.extend,
            count_lost=lambda topic, count: self.lost.update({topic: count}),
        )

    async def start(self):
        await self.cluster.consumer.start()
        await self.join()

    async def end(self):
        await self.leave()
        await close(self.cluster.consumer)

    async def look(self):
        """What the worker's monitor does every few seconds."""
        await self.cluster.describe()
        await self.cluster.measure(self.trackers)

    async def take(self, count, *, finish=False):
        """The values of the next messages."""
        values = []
        async with asyncio.timeout(60):
            while len(values) < count:
                if record := await self.poll(self.cluster.subscription):
                    tracker = self.trackers[TopicPartition(record.topic, record.partition)]
                    values += [record.value] * (tracker.open(record.offset) is not None)
                    if finish:
                        tracker.close(record.offset)
        return values


async def poll_until(condition, *members, topics=()):
    async with asyncio.timeout(60):
        while not condition():
            assert not any(await asyncio.gather(*(each.poll(topics) for each in members)))


class Latin1(str):
    """A header's name as a careless producer writes it."""

    def encode(self, _):
        return super().encode("latin-1")


async def send_batch(stack, *records, partition=0, codec=0):
    """Each record is a dict for aiokafka's builder, which checks less than its producer does."""
    async with AIOKafkaProducer(bootstrap_servers=stack.kafka.bootstrap) as producer:
        batch = producer.create_batch()
        batch._builder = _DefaultRecordBatchBuilderPy(2, codec, 0, -1, -1, -1, 2**20)
        for record in records:
            batch.append(**{"key": None, "timestamp": None} | record)
        await (await producer.send_batch(batch, stack.input, partition=partition))
