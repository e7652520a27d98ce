"""What a user of the service sees: topics, a bucket, and workers with logs and probes.

It talks to Kafka through librdkafka, so that the worker's client is not its own witness.
"""

import json
import subprocess
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass

import psutil
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from worker.demo.service import ROOFTRACE, Service, neutral_environment

PATIENCE = 120


def wait_for(condition, what="", seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what or condition}"
        time.sleep(0.1)
    return value


@dataclass(frozen=True)
class Message:
    key: bytes | None
    value: bytes | None
    headers: dict[str, str]
    timestamp: float

    @property
    def json(self):
        return json.loads(self.value)


class Worker(Service):
    def metric(self, name, **labels):
        """The sum of the samples that have these labels. There must be one."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        values = [
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        assert values, f"no sample of {name} {labels}"
        return sum(values)

    def events(self, event=None):
        """Its log lines, each of which must be JSON."""
        whole_lines = self.log.read_text().split("\n")[:-1]
        return [line for line in map(json.loads, whole_lines) if event in (None, line["event"])]

    def job_processes(self):
        return psutil.Process(self.process.pid).children()

    def kill(self):
        """End it as the death of a pod does: every process at once."""
        jobs = self.job_processes() if self.running else []
        code = super().kill()
        for job in jobs:
            with suppress(psutil.NoSuchProcess):
                job.kill()
        return code


class Stack:
    """`env` holds all that a worker needs. Keyword settings are named as in `Settings`."""

    def __init__(self, kafka, s3, folder):
        self.kafka, self.s3, self.folder = kafka, s3, folder
        self.name = uuid.uuid4().hex[:8]
        self.input, self.replay, self.output, self.dead = (
            f"{self.name}.{role}" for role in ("items", "replay", "footprints", "dead-letters")
        )
        self.env = s3.env | _variables(
            kafka_bootstrap=kafka.bootstrap,
            input_topic=self.input,
            replay_topic=self.replay,
            output_topic=self.output,
            dead_letter_topic=self.dead,
            group_id=self.name,
            output_url=f"s3://{s3.bucket}/{self.name}/results",
            kafka_session_seconds=6,
            retry_seconds=0.2,
        )
        self.workers = []
        self._has_topics = False
        self._producer = Producer(kafka.client_config(**{"message.max.bytes": 2**25}))
        self._group = Consumer(kafka.client_config(**{"group.id": self.name}))
        self._readers = {}

    def create_topics(self, partitions=1, configs=None):
        """`configs` maps a topic to its own settings. Called with the defaults if not before."""
        if not self._has_topics:
            self._has_topics = True
            for topic in (self.input, self.replay, self.output, self.dead):
                count = partitions if topic in (self.input, self.replay) else 1
                self.kafka.create_topics(topic, partitions=count, config=(configs or {}).get(topic))

    def worker(self, command=(ROOFTRACE, "worker"), env=None, **settings):
        """A worker that is not yet started. Its probes get a free port, whatever `env` says."""
        log = self.folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Worker(self.env | (env or {}) | _variables(**settings), log, command))
        return self.workers[-1]

    def start_worker(self, *args, **settings):
        """A worker that is ready."""
        self.create_topics()
        worker = self.worker(*args, **settings)
        worker.start()
        return worker

    def environment(self, **settings):
        return neutral_environment() | self.env | _variables(**settings)

    def run(self, *arguments, **settings):
        """Run a `rooftrace` command to its end."""
        command, env = [ROOFTRACE, *map(str, arguments)], self.environment(**settings)
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)

    def put(self, key, body):
        return self.s3.put(f"{self.name}/{key}", body)

    def send(self, *messages, topic=None, **options):
        """Send bytes, or anything else as JSON. The options are `Producer.produce`'s."""
        self.create_topics()
        errors = []
        for message in messages:
            value = message if isinstance(message, bytes | None) else json.dumps(message).encode()
            self._producer.produce(
                topic or self.input, value, on_delivery=lambda e, _: errors.append(e), **options
            )
        self._producer.flush(PATIENCE)
        assert errors == [None] * len(messages)

    def read(self, topic, at_least=0):
        """All that a topic holds, once that is `at_least` messages."""
        if topic not in self._readers:
            self._readers[topic] = _Reader(self.kafka, topic)
        reader = self._readers[topic]
        wait_for(lambda: len(reader.catch_up()) >= at_least, f"{at_least} messages in {topic}")
        return list(reader.messages)

    def results(self, at_least=0):
        return [message.json for message in self.read(self.output, at_least)]

    def dead_letters(self, at_least=0):
        return self.read(self.dead, at_least)

    def committed(self, topic=None, partition=0):
        """The group's `.offset`, negative when there is none, and its `.metadata`."""
        place = TopicPartition(topic or self.input, partition)
        return _answer(self._group.committed, [place])[0]

    def lag(self):
        """What KEDA sees on both input topics: end offsets less committed ones."""
        places = [p for topic in (self.input, self.replay) for p in _partitions(self._group, topic)]
        return sum(
            _answer(self._group.get_watermark_offsets, place)[1] - max(place.offset, 0)
            for place in _answer(self._group.committed, places)
        )

    def wait_until_drained(self):
        wait_for(lambda: self.lag() == 0, "every offset to be committed")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        for consumer in (self._group, *(reader.consumer for reader in self._readers.values())):
            consumer.close()


class _Reader:
    def __init__(self, kafka, topic):
        config = {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 50}
        self.consumer = Consumer(kafka.client_config(**config))
        self._places = _partitions(self.consumer, topic)
        self.consumer.assign(self._places)
        self.messages = []

    def catch_up(self):
        ends = (_answer(self.consumer.get_watermark_offsets, p)[1] for p in self._places)
        total, deadline = sum(ends), time.monotonic() + PATIENCE
        while len(self.messages) < total:
            assert time.monotonic() < deadline, "the topic could not be read to its end"
            if (record := self.consumer.poll(1)) is not None and not record.error():
                headers = {name: value.decode() for name, value in record.headers() or ()}
                sent = record.timestamp()[1] / 1000
                self.messages.append(Message(record.key(), record.value(), headers, sent))
        return self.messages


def _answer(ask, about):
    """A broker that has just restarted takes connections before it leads its partitions."""

    def attempt():
        with suppress(KafkaException):
            return [ask(about, timeout=10)]

    return wait_for(attempt, f"Kafka to answer about {about}")[0]


def _partitions(consumer, topic):
    def numbers():
        return _answer(consumer.list_topics, topic).topics[topic].partitions

    return [TopicPartition(topic, n, OFFSET_BEGINNING) for n in wait_for(numbers, topic)]


def _variables(**settings):
    return {f"ROOFTRACE_{name.upper()}": str(value) for name, value in settings.items()}
