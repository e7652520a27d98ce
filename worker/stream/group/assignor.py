"""Assigns partitions: each topic evenly, and a running job stays where it is if it can.

Round robin moves most partitions whenever a worker joins, which throws work away. The sticky
assignor balances the topics together, so one worker may get all the live imagery.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from aiokafka import TopicPartition

from worker.kafka.internals import MemberAssignment, MemberMetadata

# Release 1.0.0 reads a list of [topic, partition] where jobs run. No topic's name has a colon.
_OWNED, _STOPPING = "owned:", "stopping:"


@dataclass(frozen=True)
class Claim:
    """What a member tells the group's leader."""

    running: frozenset[TopicPartition] = frozenset()
    owned: frozenset[TopicPartition] = frozenset()
    stopping: bool = False

    def encode(self) -> bytes:
        owned = [(_OWNED + topic, number) for topic, number in self.owned]
        return json.dumps([*self.running, *owned, *[(_STOPPING, 0)] * self.stopping]).encode()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        pairs = [TopicPartition(*pair) for pair in json.loads(data)]
        owned = (TopicPartition(t.removeprefix(_OWNED), n) for t, n in pairs if _OWNED in t)
        running = (pair for pair in pairs if ":" not in pair.topic)
        return cls(frozenset(running), frozenset(owned), (_STOPPING, 0) in pairs)


def assign_topic(
    partitions: Collection[TopicPartition], claims: Mapping[str, Claim], load: Counter[str]
) -> dict[str, list[TopicPartition]]:
    """Share one topic among the members. `load` counts what other topics gave them."""
    free = set(partitions)
    assignment: dict[str, list[TopicPartition]] = {member: [] for member in claims}

    def give(member: str, wanted: Iterable[TopicPartition], quota: int) -> None:
        assignment[member] += sorted(free.intersection(wanted))[: quota - len(assignment[member])]
        free.difference_update(assignment[member])

    for member, claim in claims.items():
        if claim.stopping:
            give(member, claim.running, len(partitions))
    quotas = _quotas(free, {m: claim for m, claim in claims.items() if not claim.stopping}, load)
    for member, quota in quotas.items():
        give(member, claims[member].running, quota)
    for member, quota in quotas.items():
        give(member, claims[member].owned, quota)
    for member, quota in quotas.items():
        give(member, partitions, quota)
    return assignment


def _quotas(
    free: set[TopicPartition], claims: Mapping[str, Claim], load: Counter[str]
) -> dict[str, int]:
    """Count each member's share. Spare partitions go first to those that would lose a job."""
    share, spare = divmod(len(free), len(claims) or 1)

    def rank(member: str) -> tuple[bool, int, bool, str]:
        running, owned = claims[member].running & free, claims[member].owned & free
        return len(running) <= share, load[member], len(owned) <= share, member

    return {member: share + (at < spare) for at, member in enumerate(sorted(claims, key=rank))}


class Assignor:
    """The assignor that aiokafka calls: `assign` on the leader, and the rest on every member."""

    name = "rooftrace"

    def __init__(self, claim: Callable[[], Claim], parts_topic: str) -> None:
        self._claim, self._parts_topic = claim, parts_topic
        self.last_claim = Claim()
        self.part_shares: list[list[int]] = []
        """The parts topic's partitions, by member. A leader of release 1.0.0 does not tell."""

    def metadata(self, topics: Iterable[str]) -> Any:
        self.last_claim = self._claim()
        return MemberMetadata(0, list(topics), self.last_claim.encode())

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {member: Claim.decode(said.user_data) for member, said in members.items()}
        numbers: dict[str, dict[str, list[int]]] = {member: {} for member in members}
        load: Counter[str] = Counter()
        for topic in sorted({topic for said in members.values() for topic in said.subscription}):
            readers = {m: claims[m] for m, said in members.items() if topic in said.subscription}
            every = [TopicPartition(topic, n) for n in cluster.partitions_for_topic(topic) or ()]
            for member, share in assign_topic(every, readers, load).items():
                numbers[member][topic] = [each.partition for each in share]
                load[member] += len(share)
        parts = [numbers[m].get(self._parts_topic) for m in members if not claims[m].stopping]
        shares = json.dumps([share for share in parts if share]).encode()
        return {
            member: MemberAssignment(0, list(by_topic.items()), shares)
            for member, by_topic in numbers.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self.part_shares = json.loads(assignment.user_data or b"[]")
