"""Sends a scene's parts to the parts topic, spread evenly over the workers."""

import asyncio
import random
import time
from itertools import count
from typing import Any

import structlog
from aiokafka import errors

from worker.kafka import headers
from worker.kafka.connection import BROKER_FAULTS
from worker.kafka.headers import MessageOrigin
from worker.settings.stream import StreamSettings
from worker.stream.cluster import Cluster
from worker.stream.group import Group
from worker.stream.parts.jobs import PlannedScene
from worker.stream.parts.message import MOST_PARTS, PartMessage

log = structlog.get_logger()


class PartSender:
    def __init__(
        self, producer: Any, settings: StreamSettings, cluster: Cluster, group: Group
    ) -> None:
        self._producer, self._cluster, self._group = producer, cluster, group
        self._topic, self._group_id = settings.parts_topic, settings.group_id
        self._turns = count(random.randrange(2**16))

    async def send(self, scene: PlannedScene, value: bytes, origin: MessageOrigin) -> bool:
        """False if the scene cannot be shared. Any parts that were sent then do no harm."""
        if not self._cluster.parts_partitions or scene.parts > MOST_PARTS:
            return False
        try:
            for sent in await asyncio.gather(*await self._enqueue(scene, value, origin)):
                self._group.expect(sent.topic_partition, sent.offset)
        except BROKER_FAULTS as error:
            log.warning("not_shared", origin=origin.address, detail=repr(error))
            if isinstance(error, errors.TopicAuthorizationFailedError):
                self._cluster.parts_refused(f"this user may not write to {self._topic}")
            return False
        return True

    async def _enqueue(self, scene: PlannedScene, value: bytes, origin: MessageOrigin) -> list[Any]:
        known, sends = await self._producer.partitions_for(self._topic), []
        now = round(time.time() * 1000)
        for number, partition in enumerate(self._partitions(scene.parts, known)):
            part = PartMessage(self._group_id, scene.result_id, number, scene.parts, origin)
            key = f"{part.token(value)}/{number + 1:04}".encode()  # so that compaction drops none
            fields = headers.write(part.fields())
            sends += [await self._producer.send(self._topic, value, key, partition, now, fields)]
        return sends

    def _partitions(self, parts: int, known: set[int]) -> list[int]:
        """Workers take turns, and so do the partitions of each."""
        shares = self._group.assignor.part_shares
        if not shares or not all(map(known.issuperset, shares)):
            shares = [sorted(known)]
        turns = (divmod(next(self._turns), len(shares)) for _ in range(parts))
        return [shares[worker][lap % len(shares[worker])] for lap, worker in turns]
