"""Reads a range of a Kafka topic, which may be that of the dead letters."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from worker.common.errors import InvalidInputError, MissingAssetError, StreamError
from worker.kafka import headers, internals
from worker.kafka.connection import BlockingKafka
from worker.kafka.headers import MessageOrigin
from worker.replay.filters import TopicRange
from worker.replay.records import Cursor, Record, Records
from worker.settings import Settings
from worker.storage import Output
from worker.storage.output import LARGE_MESSAGES

_SILENCE_SECONDS = 300
_LAST_TIMESTAMP = 253_402_300_799  # the end of the year 9999


def records_of(topic: str, chosen: TopicRange, settings: Settings, cursor: Cursor) -> Records:
    """Yield the messages up to where the topic ended at first, so a replay never reads its own.

    The cursor is what is left: `[partition, next offset, end offset]` for each partition.
    """
    with BlockingKafka(settings) as broker:
        consumer = broker.start(
            lambda: AIOKafkaConsumer(
                **broker.connection.options,
                auto_offset_reset="earliest",
                isolation_level="read_committed",
                fetch_max_wait_ms=100,
            )
        )
        left = broker.run(_spans(consumer, topic, chosen)) if cursor is None else cursor
        total, done = sum(end - start for _, start, end in left), 0
        for index, (number, start, end) in enumerate(left):
            for message in _read(broker, consumer, TopicPartition(topic, number), start, end):
                done += 1
                if record := _record(message, chosen, settings):
                    rest = [[number, message.offset + 1, end], *left[index + 1 :]]
                    yield replace(record, cursor=rest, share=done / total)
    flags = " and ".join(chosen.flags())
    return f"{topic} holds no message{flags and f' for this {flags}'}"


async def _spans(consumer: Any, topic: str, chosen: TopicRange) -> list[list[int]]:
    if topic not in await consumer.topics():
        raise StreamError(f"Kafka has no topic {topic}, or this user may not see it")
    await internals.load_topic(consumer, topic)  # `topics` keeps nothing of what it learns
    numbers = consumer.partitions_for_topic(topic)
    if unknown := set(chosen.partitions) - numbers:
        raise StreamError(f"{topic} has no partition {min(unknown)}")
    places = [TopicPartition(topic, number) for number in sorted(set(chosen.partitions) or numbers)]
    starts, ends = await consumer.beginning_offsets(places), await consumer.end_offsets(places)
    if chosen.sent.since:
        since = max(chosen.sent.since.timestamp() * 1000, 0)
        found = await consumer.offsets_for_times(dict.fromkeys(places, since))
        starts = {place: found[place].offset if found[place] else ends[place] for place in places}
    first, last = chosen.offsets
    if last is not None:
        ends = {place: min(end, last + 1) for place, end in ends.items()}
    spans = ([p.partition, max(starts[p], first or 0), ends[p]] for p in places)
    return [span for span in spans if span[1] < span[2]]


def _read(
    broker: BlockingKafka, consumer: Any, place: TopicPartition, start: int, end: int
) -> Iterator[ConsumerRecord]:
    async def seek() -> None:
        consumer.assign([place])
        consumer.seek(place, start)

    async def batch() -> tuple[list[ConsumerRecord], int]:
        fetched = await consumer.getmany(place, timeout_ms=200, max_records=500)
        return fetched.get(place, []), await consumer.position(place)

    broker.run(seek())
    progressed_at = time.monotonic()
    while start < end:
        messages, position = broker.run(batch())
        yield from (message for message in messages if message.offset < end)
        if position > start:
            start, progressed_at = position, time.monotonic()
        elif time.monotonic() - progressed_at > _SILENCE_SECONDS:
            raise StreamError(f"Kafka gives nothing of {place.topic} from offset {start} on")


def _record(message: ConsumerRecord, chosen: TopicRange, settings: Settings) -> Record | None:
    fields = headers.read(message.headers)
    sent = datetime.fromtimestamp(min(max(message.timestamp / 1000, 0), _LAST_TIMESTAMP), UTC)
    if not chosen.sent.meets(sent, sent):
        return None
    if chosen.reasons and fields.get("reason") not in chosen.reasons:
        return None
    return record_of_message(MessageOrigin.of(message).address, message.value, fields, settings)


def record_of_message(
    label: str, value: bytes | None, fields: dict[str, str], settings: Settings
) -> Record:
    """Make a record of a message. A dead letter also names its item, and its stored bytes."""
    record = Record(label=label, message=value, options=headers.ReplayOptions.among(fields))
    if fields.get("version", str(headers.VERSION)) != str(headers.VERSION):
        fault = InvalidInputError("not_stac", "a later version of Rooftrace wrote it")
        return replace(record, message=None, fault=fault)
    if "stored-at" not in fields:
        return record
    # Only the digest is taken from the header, which must not name any other object.
    digest = re.search(r"[0-9a-f]{64}$", fields["stored-at"])
    output = Output(settings.output_url, settings) if settings.output_url else None
    if digest and output and (kept := output.get(f"{LARGE_MESSAGES}/{digest[0]}")) is not None:
        return replace(record, message=kept)
    gone = f"its bytes, {fields['stored-at']}, are not under ROOFTRACE_OUTPUT_URL"
    return replace(record, message=None, fault=MissingAssetError("missing_asset", gone))
