"""Reading topics through librdkafka, so that the worker's client is not its own witness."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

from testbed.broker import Kafka
from testbed.waiting import PATIENCE, wait_for


@dataclass(frozen=True)
class TopicMessage:
    key: bytes | None
    value: bytes | None
    headers: dict[str, str]
    timestamp: float

    @property
    def json(self) -> Any:
        return json.loads(self.value or b"")


class TopicReader:
    def __init__(self, kafka: Kafka, topic: str) -> None:
        config = {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 50}
        self.consumer = Consumer(kafka.client_config(**config))
        self._partitions = partitions_of(self.consumer, topic)
        self.consumer.assign(self._partitions)
        self.messages: list[TopicMessage] = []

    def catch_up(self) -> list[TopicMessage]:
        ends = (answer(self.consumer.get_watermark_offsets, p)[1] for p in self._partitions)
        total, deadline = sum(ends), time.monotonic() + PATIENCE
        while len(self.messages) < total:
            assert time.monotonic() < deadline, "the topic could not be read to its end"
            if (record := self.consumer.poll(1)) is not None and not record.error():
                headers = {name: value.decode() for name, value in record.headers() or ()}
                sent = record.timestamp()[1] / 1000
                self.messages.append(TopicMessage(record.key(), record.value(), headers, sent))
        return self.messages


def answer(ask: Callable[..., Any], about: object) -> Any:
    """A broker that has just restarted takes connections before it leads its partitions."""

    def attempt() -> list[Any]:
        with suppress(KafkaException):
            return [ask(about, timeout=10)]
        return []

    return wait_for(attempt, f"Kafka to answer about {about}")[0]


def partitions_of(consumer: Any, topic: str) -> list[Any]:
    numbers = wait_for(lambda: answer(consumer.list_topics, topic).topics[topic].partitions, topic)
    return [TopicPartition(topic, number, OFFSET_BEGINNING) for number in numbers]
