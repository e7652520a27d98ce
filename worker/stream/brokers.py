"""Waits for the brokers, connects once they have the worker's topics, and then watches them."""

import asyncio
import time
from contextlib import AsyncExitStack, suppress
from typing import Any

import structlog

from worker.common.errors import StreamError
from worker.kafka.connection import BROKER_FAULTS, KafkaConnection, close, no_such_topics
from worker.kafka.headers import MessageOrigin
from worker.kafka.publisher import new_producer
from worker.pipeline.work import WORK_PREFIX
from worker.settings.stream import StreamSettings
from worker.stream.group.cluster import Cluster
from worker.stream.handling import Context
from worker.stream.handling.in_flight import priorities
from worker.stream.health import Health

log = structlog.get_logger()

RETRY_SECONDS = 2
_EVERY_SECONDS = 2
_ANSWER_SECONDS = 5


async def connect(
    settings: StreamSettings, connection: KafkaConnection, health: Health, closing: AsyncExitStack
) -> tuple[Any, Cluster]:
    """Start a producer and a view of the cluster, both of which `closing` will close."""
    while True:
        await wait_for_broker(connection, health)
        producer, cluster = new_producer(connection), Cluster(settings, connection)
        async with AsyncExitStack() as clients:
            clients.push_async_callback(close, producer, cluster.consumer)
            try:
                await _check_topics(settings, connection)
                await asyncio.gather(producer.start(), cluster.consumer.start())
                await cluster.describe()
            except BROKER_FAULTS as error:
                log.warning("reconnecting", detail=repr(error))
            else:
                closing.push_async_exit(clients.pop_all())
                return producer, cluster
        await asyncio.sleep(RETRY_SECONDS)


async def wait_for_broker(connection: KafkaConnection, health: Health) -> None:
    if cause := await connection.why_unreachable():
        with health.waiting_for("broker", cause):
            while await connection.why_unreachable():  # noqa: ASYNC110
                await asyncio.sleep(1)


async def _check_topics(settings: StreamSettings, connection: KafkaConnection) -> None:
    """Raise if a topic is missing. Those for replay and parts are taken up when they appear."""
    missing = await connection.missing_topics(settings.topics)
    if missing == [settings.replay_topic]:
        log.warning("no_replay_topic", detail=str(no_such_topics(missing)))
    elif missing:
        raise no_such_topics(missing)
    if settings.has_parts_topic and settings.create_topics:
        with suppress(StreamError):  # a user that was set up for release 1.0.0 may not create it
            await connection.missing_topics([settings.parts_topic])


def warn_if_unshared(settings: StreamSettings, cluster: Cluster, can_keep_parts: bool) -> None:
    if not can_keep_parts:
        rights = f"list, read and delete under {WORK_PREFIX}/ in the output"
        log.warning("no_work_folder", detail=f"scenes are not shared or resumed: allow {rights}")
    elif settings.has_parts_topic and not cluster.parts_partitions:
        topic = f"a topic {settings.parts_topic} that this user may read and write"
        log.warning("no_parts_topic", detail=f"scenes are not shared until there is {topic}")


async def monitor(
    context: Context, cluster: Cluster, connection: KafkaConnection, health: Health
) -> None:
    """Report lag, outages and stalls, since aiokafka rides out any trouble in silence."""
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
    lags = {topic: context.group.lag(topic) for topic in priorities(context.settings)}
    for topic, priority in priorities(context.settings).items():
        lane = priority.name.lower()
        context.metrics.lag.labels(lane).set(lags[topic])
        records = context.in_flight.records(topic) + context.group.next_records(topic)
        sent_at = (MessageOrigin.of(record).sent_at for record in records)
        context.metrics.oldest_sent_at[lane] = min(sent_at, default=None)
    if not any(lags.values()):
        context.metrics.last_progress.set(time.time())
