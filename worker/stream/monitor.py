"""Watches the brokers, since aiokafka rides out any trouble in silence."""

import asyncio
import time

from worker.kafka.connection import BROKER_FAULTS, KafkaConnection
from worker.stream.cluster import Cluster
from worker.stream.context import Context
from worker.stream.dispatcher import priorities
from worker.stream.health import Health
from worker.stream.startup import wait_for_broker

_EVERY_SECONDS = 2
_ANSWER_SECONDS = 5


async def monitor(
    context: Context, cluster: Cluster, connection: KafkaConnection, health: Health
) -> None:
    while True:
        await asyncio.sleep(_EVERY_SECONDS)
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await cluster.describe()
                await cluster.measure(context.group.trackers)
        except BROKER_FAULTS:
            await wait_for_broker(connection, health)
        else:
            _report_lag(context)
        health.set_stalled(context.group.why_stalled())


def _report_lag(context: Context) -> None:
    lags = {lane: context.group.lag(topic) for topic, lane in priorities(context.settings).items()}
    for lane, lag in lags.items():
        context.metrics.lag.labels(lane.name.lower()).set(lag)
    if not any(lags.values()):
        context.metrics.last_progress.set(time.time())
