"""What a user of the service sees: topics, a bucket, and workers with logs and probes."""

import json
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from confluent_kafka import Consumer, Producer, TopicPartition

from testbed.broker import HOW_TO_GET_JAVA, Kafka, can_run_kafka
from testbed.topics import TopicMessage, TopicReader, answer, partitions_of
from testbed.waiting import PATIENCE, wait_for
from testbed.worker import Worker
from worker.demo.servers import S3
from worker.demo.service import ROOFTRACE, neutral_environment


class Stack:
    """`env` holds all that a worker needs. Keyword settings are named as in `Settings`."""

    def __init__(self, kafka: Kafka, s3: S3, folder: Path) -> None:
        self.kafka, self.s3, self.folder = kafka, s3, folder
        self.name = uuid.uuid4().hex[:8]
        roles = ("items", "parts", "replay", "footprints", "changes", "dead-letters")
        self.input, self.parts, self.replay, self.output, self.changes, self.dead = (
            f"{self.name}.{role}" for role in roles
        )
        self.env = s3.env | _variables(
            kafka_bootstrap=kafka.bootstrap,
            input_topic=self.input,
            parts_topic=self.parts,
            replay_topic=self.replay,
            output_topic=self.output,
            changes_topic=self.changes,
            dead_letter_topic=self.dead,
            group_id=self.name,
            output_url=f"s3://{s3.bucket}/{self.name}/results",
            kafka_session_seconds=6,
            retry_seconds=0.2,
        )
        self.workers: list[Worker] = []
        self._consumed: list[str] = []
        self.renew_producer()
        self._group = Consumer(kafka.client_config(**{"group.id": self.name}))
        self._readers: dict[str, TopicReader] = {}

    def renew_producer(self) -> None:
        self._producer = Producer(self.kafka.client_config(**{"message.max.bytes": 2**25}))

    def create_topics(
        self, partitions: int = 1, configs: Mapping[str, Any] | None = None, *, parts: int = 0
    ) -> None:
        """Called with the defaults if not before. `configs` maps a topic to its own settings.

        There is a parts topic only if `parts` gives its partitions.
        """
        if self._consumed:
            return
        counts = {self.input: partitions, self.parts: parts, self.replay: partitions}
        self._consumed = [topic for topic, count in counts.items() if count]
        for topic in (*self._consumed, self.output, self.dead):
            config = (configs or {}).get(topic)
            self.kafka.create_topics(topic, partitions=counts.get(topic, 1), config=config)

    def worker(
        self,
        command: Sequence[str] = (ROOFTRACE, "worker"),
        env: dict[str, str] | None = None,
        **settings: object,
    ) -> Worker:
        """A worker that is not yet started. Its probes get a free port, whatever `env` says."""
        log = self.folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Worker(self.env | (env or {}) | _variables(**settings), log, command))
        return self.workers[-1]

    def start_worker(self, *args: Any, **settings: Any) -> Worker:
        """A worker that is ready."""
        self.create_topics()
        worker = self.worker(*args, **settings)
        worker.start()
        return worker

    def environment(self, **settings: object) -> dict[str, str]:
        return neutral_environment() | self.env | _variables(**settings)

    def run(self, *arguments: object, **settings: object) -> subprocess.CompletedProcess[str]:
        """Run a `rooftrace` command to its end."""
        command, env = [ROOFTRACE, *map(str, arguments)], self.environment(**settings)
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)

    def put(self, key: str, body: bytes) -> str:
        return self.s3.put(f"{self.name}/{key}", body)

    def work_files(self) -> list[str]:
        """The first thousand keys under the output's `_work/`."""
        prefix = f"{self.name}/results/_work/"
        listing = self.s3.client.list_objects_v2(Bucket=self.s3.bucket, Prefix=prefix)
        return [entry["Key"].removeprefix(prefix) for entry in listing.get("Contents", ())]

    def send(self, *messages: object, topic: str | None = None, **options: Any) -> None:
        """Send bytes, or anything else as JSON. The options are `Producer.produce`'s."""
        self.create_topics()
        errors: list[object] = []
        for message in messages:
            value = message if isinstance(message, bytes | None) else json.dumps(message).encode()
            self._producer.produce(
                topic or self.input, value, on_delivery=lambda e, _: errors.append(e), **options
            )
        self._producer.flush(PATIENCE)
        assert errors == [None] * len(messages)

    def read(self, topic: str, at_least: int = 0, seconds: float = PATIENCE) -> list[TopicMessage]:
        """All that a topic holds, once that is `at_least` messages."""
        if topic not in self._readers:
            self._readers[topic] = TopicReader(self.kafka, topic)
        reader = self._readers[topic]
        wait_for(lambda: len(reader.catch_up()) >= at_least, f"{at_least} in {topic}", seconds)
        return list(reader.messages)

    def results(self, at_least: int = 0) -> list[Any]:
        return [message.json for message in self.read(self.output, at_least)]

    def dead_letters(self, at_least: int = 0) -> list[TopicMessage]:
        return self.read(self.dead, at_least)

    def changes_items(self, at_least: int = 0) -> list[Any]:
        return [message.json for message in self.read(self.changes, at_least)]

    def committed(self, topic: str | None = None, partition: int = 0) -> Any:
        """The group's `.offset`, negative when there is none, and its `.metadata`."""
        return answer(self._group.committed, [TopicPartition(topic or self.input, partition)])[0]

    def lag(self) -> int:
        """What KEDA sees on the topics that workers read: end offsets less committed ones."""
        topics = self._consumed or (self.input, self.replay)
        partitions = [each for topic in topics for each in partitions_of(self._group, topic)]
        return sum(
            answer(self._group.get_watermark_offsets, each)[1] - max(each.offset, 0)
            for each in answer(self._group.committed, partitions)
        )

    def wait_until_drained(self, seconds: float = PATIENCE) -> None:
        wait_for(lambda: self.lag() == 0, "every offset to be committed", seconds)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.kill()
        for consumer in (self._group, *(reader.consumer for reader in self._readers.values())):
            consumer.close()


@contextmanager
def own_stack(folder: Path | None = None) -> Iterator[Stack]:
    """A stack on servers of its own, for a script. Without `folder`, their files are removed."""
    if not can_run_kafka():
        sys.exit(HOW_TO_GET_JAVA)
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch)
        with (
            Kafka(folder / "kafka") as kafka,
            S3(folder / "s3") as s3,
            Stack(kafka, s3, folder) as stack,
        ):
            yield stack


def _variables(**settings: object) -> dict[str, str]:
    return {f"ROOFTRACE_{name.upper()}": str(value) for name, value in settings.items()}
