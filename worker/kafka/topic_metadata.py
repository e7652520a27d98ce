"""Describes topics with version 10 of Kafka's Metadata request, which aiokafka lacks.

It is the first to give a topic's id, which tells a topic from an earlier one of the same name.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from aiokafka import errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

_TEXT, _UUID = CompactString("utf-8"), Schema(("high", Int64), ("low", Int64))
_TAGS = ("tags", TaggedFields)
_READ_AND_WRITE = 1 << 3 | 1 << 4
_NOT_REPORTED = -(2**31)


@dataclass(frozen=True)
class Topic:
    partitions: int
    """0 if it does not exist, or this user may not see it."""
    id: str | None = None
    visible: bool = True
    may_read_and_write: bool = True


async def describe_topics(consumer: Any, names: Collection[str]) -> dict[str, Topic]:
    client = consumer._client
    broker = client.get_random_node()
    try:
        described = (await client.send(broker, _Request(names))).topics
    except NotImplementedError:  # before Kafka 2.8
        older = (await client.send(broker, MetadataRequest(list(names), False))).topics
        described = [(code, name, (0, 0), *rest, _NOT_REPORTED, {}) for code, name, *rest in older]
    return {
        name: _topic(code, uuid, len(partitions), rights)
        for code, name, uuid, _, partitions, rights, _ in described
    }


def _topic(code: int, uuid: tuple[int, int], partitions: int, rights: int) -> Topic:
    error = errors.for_code(code)
    if error in (errors.UnknownTopicOrPartitionError, errors.TopicAuthorizationFailedError):
        return Topic(0, visible=error is errors.UnknownTopicOrPartitionError)
    if error is not errors.NoError:
        raise error
    return Topic(
        partitions,
        id="".join(f"{half % 2**64:016x}" for half in uuid) if any(uuid) else None,
        may_read_and_write=rights == _NOT_REPORTED or rights & _READ_AND_WRITE == _READ_AND_WRITE,
    )


class _ResponseV10(Response):
    API_KEY, API_VERSION = 3, 10
    _BROKER = (("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
    _PARTITION = (
        *(("error", Int16), ("index", Int32), ("leader", Int32), ("leader_epoch", Int32)),
        *((name, CompactArray(Int32)) for name in ("replicas", "in_sync", "offline")),
        _TAGS,
    )
    _TOPIC = (
        *(("error", Int16), ("name", _TEXT), ("id", _UUID), ("is_internal", Boolean)),
        *(("partitions", CompactArray(*_PARTITION)), ("rights", Int32), _TAGS),
    )
    SCHEMA = Schema(
        *(("throttle_ms", Int32), ("brokers", CompactArray(*_BROKER)), ("cluster", _TEXT)),
        *(("controller", Int32), ("topics", CompactArray(*_TOPIC)), ("rights", Int32), _TAGS),
    )


class _RequestV10(RequestStruct):
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _ResponseV10
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _UUID), ("name", _TEXT), _TAGS)),
        *(("create", Boolean), ("cluster_rights", Boolean), ("topic_rights", Boolean), _TAGS),
    )


class _Request(Request[_RequestV10]):
    API_KEY = 3

    def __init__(self, names: Collection[str]) -> None:
        self._names = names

    def build(self, struct: Any) -> Any:
        topics: list[Any] = [((0, 0), name, {}) for name in self._names]
        return struct(topics=topics, create=False, cluster_rights=False, topic_rights=True, tags={})
