"""Where aiokafka 0.14 differs from Kafka's own clients. Nothing else patches it."""

from functools import partial
from typing import Any

from aiokafka import client, codec
from aiokafka.consumer import fetcher
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record import default_records, memory_records
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord


def apply() -> None:
    # It lets the broker create any topic that it asks about.
    client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
    fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
    fetcher.MemoryRecords = _Records
    memory_records.DefaultRecordBatch = _Batch
    # It wants one exact version after snappy's magic bytes, and producers write others.
    codec._detect_xerial_stream = lambda data: bytes(data[:8]) == b"\x82SNAPPY\0"


def _contains_abort_marker(_records: object, batch: Any) -> bool:
    """Compaction leaves control batches with no record, at which aiokafka raises."""
    marker = next(iter(batch), None)
    return marker is not None and ControlRecord.parse(marker.key).type_ == ABORT_MARKER.type_


class _Records(memory_records._MemoryRecordsPy):
    """The parser in Python, since the compiled one cannot be given `_Batch`."""

    def size_in_bytes(self) -> int:
        """aiokafka skips an offset if a fetch holds only part of a batch. So it fetches again."""
        return 0


class _Batch(default_records._DefaultRecordBatchPy):
    """A header's name need not be UTF-8: brokers do not check it."""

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
