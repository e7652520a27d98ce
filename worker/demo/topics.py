"""The demo's broker. Its topics and group are its own, so that real workers are left alone."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from aiokafka.admin import AIOKafkaAdminClient

from worker.common.errors import StreamError
from worker.demo.servers import ServerError
from worker.kafka.connection import BlockingKafka
from worker.settings import load_settings
from worker.settings.stream import StreamSettings

OWN_SETTINGS = (
    *("kafka_bootstrap", "group_id"),
    *("input_topic", "replay_topic", "output_topic", "dead_letter_topic"),
)


def uses_own_broker() -> bool:
    return bool(os.environ.get("ROOFTRACE_KAFKA_BOOTSTRAP"))


@contextmanager
def demo_topics() -> Iterator[tuple[BlockingKafka, StreamSettings]]:
    group = f"rooftrace-demo-{uuid.uuid4().hex[:8]}"
    settings = load_settings(
        group_id=group,
        input_topic=f"{group}.items",
        replay_topic=f"{group}.replay",
        output_topic=f"{group}.footprints",
        dead_letter_topic=f"{group}.dead-letters",
        create_topics=True,
        topic_partitions=1,
    )
    with (_on_real_broker if uses_own_broker() else _on_embedded_broker)(settings) as both:
        yield both


@contextmanager
def _on_real_broker(settings: StreamSettings) -> Iterator[tuple[BlockingKafka, StreamSettings]]:
    async def delete() -> None:
        admin = AIOKafkaAdminClient(**broker.connection.options)
        try:
            await admin.start()
            await admin.delete_topics(list(settings.topics))
        finally:
            await admin.close()

    with BlockingKafka(settings) as broker:
        try:
            broker.run(broker.connection.missing_topics(settings.topics))
            yield broker, settings
        finally:
            with suppress(StreamError):
                broker.run(delete())


@contextmanager
def _on_embedded_broker(settings: StreamSettings) -> Iterator[tuple[BlockingKafka, StreamSettings]]:
    """librdkafka's mock cluster, which lives as long as the producer that asked for it."""
    try:
        from confluent_kafka import Producer
    except ImportError:
        raise ServerError("its broker is not installed: pip install 'rooftrace[demo]'") from None
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    for topic in settings.topics:
        (node,) = host.list_topics(topic, timeout=30).brokers.values()  # asking creates it
    names = settings.model_dump(include=set(OWN_SETTINGS))  # and none of the user's logins
    settings = StreamSettings(**names | {"kafka_bootstrap": f"{node.host}:{node.port}"})
    with BlockingKafka(settings) as broker:
        yield broker, settings
