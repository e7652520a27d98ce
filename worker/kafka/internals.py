"""Calls into the private parts of aiokafka 0.14, and patches for its faults."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from aiokafka import client, codec
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.consumer import fetcher
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record import default_records, memory_records
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.structs import OffsetAndMetadata

MemberMetadata, MemberAssignment = ConsumerProtocolMemberMetadata, ConsumerProtocolMemberAssignment


def bootstrap_addresses(bootstrap: str) -> list[tuple[str, int]]:
    return [(host, port) for host, port, _ in collect_hosts(bootstrap)]


async def ask_for_brokers(host: str, port: int, **options: Any) -> list[Any]:
    """Log in on one socket and list the brokers. Unlike a client, it raises a failure's cause."""
    socket = await create_conn(host, port, **options)
    try:
        return (await socket.send(MetadataRequest([]))).brokers
    finally:
        socket.close()


async def committed(consumer: Any, partitions: Collection[Any]) -> dict[Any, Any]:
    """Fetch the group's offsets with their metadata, which the public `committed` leaves out."""
    return await consumer._coordinator.fetch_committed_offsets(list(partitions))


async def commit(consumer: Any, offsets: Mapping[Any, tuple[int, str]]) -> None:
    """Commit offsets and metadata. The public `commit` refuses other members' partitions."""
    commits = {partition: OffsetAndMetadata(*each) for partition, each in offsets.items()}
    await consumer._coordinator.commit_offsets(None, commits)


def request_rebalance(consumer: Any) -> None:
    consumer._coordinator.request_rejoin()


def refresh_metadata(consumer: Any) -> None:
    consumer._client.force_metadata_update()


async def load_topic(consumer: Any, topic: str) -> None:
    """Make a topic's partitions known to a consumer that does not subscribe to it."""
    await consumer._client.add_topic(topic)


def fetcher_has_ended(consumer: Any) -> bool:
    return consumer._fetcher.error_future.done()


def apply_fixes() -> None:
    """Patch aiokafka where it differs from Kafka's own clients."""
    # It lets the broker create any topic that it asks about.
    client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
    fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
    fetcher.MemoryRecords = _Records
    memory_records.DefaultRecordBatch = _Batch
    # It wants one exact version after snappy's magic bytes, and producers write others.
    codec._detect_xerial_stream = lambda data: bytes(data[:8]) == b"\x82SNAPPY\0"


def _contains_abort_marker(_records: object, batch: Any) -> bool:
    """Whether a control batch aborts. aiokafka raises on one that compaction has emptied."""
    marker = next(iter(batch), None)
    return marker is not None and ControlRecord.parse(marker.key).type_ == ABORT_MARKER.type_


class _Records(memory_records._MemoryRecordsPy):
    """The parser in Python, since the compiled one cannot be given `_Batch`."""

    def size_in_bytes(self) -> int:
        """Zero, so that aiokafka fetches a partial batch again and does not skip an offset."""
        return 0


class _Batch(default_records._DefaultRecordBatchPy):
    """A batch that accepts header names that are not UTF-8, as brokers do."""

    def __iter__(self) -> Any:
        super().__iter__()
        self._buffer: bytearray = _LenientBytes(self._buffer)
        return self


class _LenientBytes(bytearray):
    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _LenientBytes(found) if isinstance(index, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)
