"""Whatever Kafka's own clients can read, the worker reads too."""

import struct
from pathlib import Path

import pytest
from aiokafka import TopicPartition, codec
from confluent_kafka import Producer

from tests.services import wait_for
from tests.stream.members import Latin1, poll_until, send_batch
from worker.kafka import internals

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]


async def test_odd_headers_and_timestamps_in_every_codec(stack, join):
    member = await join()
    odd = {
        "value": b"odd" * 99,
        "headers": [(Latin1("café"), None), ("", b"\xff")],
        "timestamp": -1,
    }
    for number in range(len(CODECS)):
        await send_batch(stack, {"value": b"before"}, odd, {"value": b"after"}, codec=number)
        assert await member.take(3) == [b"before", odd["value"], b"after"]


async def test_large_batches_of_another_client_in_every_codec(stack, join):
    member, values = await join(), [b"%d" % number * 2**17 for number in range(6)]
    for name in CODECS:
        producer = Producer(stack.kafka.client_config(**{"compression.type": name}))
        for value in values:
            producer.produce(stack.input, value)
        producer.flush()
        assert sorted(await member.take(6)) == values


def test_snappy_with_another_version_in_its_header():
    internals.apply_fixes()
    framed = codec.snappy_encode(b"roofs")
    assert codec.snappy_decode(framed[:8] + struct.pack("<ii", 1, 1) + framed[16:]) == b"roofs"


def _has_an_empty_control_batch(folder):
    for segment in Path(folder).glob("*.log"):
        data, at = segment.read_bytes() if segment.exists() else b"", 0
        while at + 61 <= len(data):
            length, attributes, records = struct.unpack_from(">8xi9xh34xi", data, at)
            if attributes & 0x20 and not records:
                return True
            at += 12 + length
    return False


async def test_a_compacted_topic_with_transactions_is_read_through(stack, join):
    eager = {"segment.ms": 100, "delete.retention.ms": 1, "min.cleanable.dirty.ratio": 0}
    stack.create_topics(configs={stack.input: {"cleanup.policy": "compact", **eager}})
    config = stack.kafka.client_config(**{"transactional.id": stack.name})
    producer = Producer(config)
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(stack.input, b"never committed", key="a")
    producer.flush()
    Producer(config).init_transactions()

    def compacted():
        stack.send(b"filler", key="b")
        return _has_an_empty_control_batch(stack.kafka.log.parent / f"data/{stack.input}-0")

    wait_for(compacted, "the cleaner")
    stack.send(b"behind", key="c")
    member = await join()
    while (values := await member.take(1)) != [b"behind"]:
        assert values == [b"filler"]
    assert stack.run("replay", f"kafka://{stack.input}", "--dry-run").stderr.count("Kafka") == 0


@pytest.fixture
def _damaged_disk(monkeypatch):
    monkeypatch.setattr(
        internals._Batch, "validate_crc", lambda batch: b"damaged" not in batch._buffer
    )


@pytest.mark.usefixtures("_damaged_disk")
async def test_a_batch_that_nobody_can_read_is_reported_and_holds_up_nothing_else(stack, join):
    stack.create_topics(partitions=2)
    stack.send(b"damaged", partition=0)
    stack.send(b"live", partition=1)
    stack.send(b"replayed", topic=stack.replay)
    member = await join(kafka_session_seconds=3)
    assert await member.take(2) == [b"live", b"replayed"]
    await poll_until(member.why_stalled, member, topics=[stack.input])
    assert member.why_stalled() == f"nothing can be read from {stack.input}/0"
    assert member.trackers[TopicPartition(stack.input, 0)].oldest == 0
