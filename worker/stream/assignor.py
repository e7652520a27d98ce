"""Deals out partitions: each topic evenly, and a running job stays where it is if it can.

Round robin moves most partitions whenever a worker joins, which throws away minutes of work. The
sticky assignor balances the topics together, so one worker may get all the live imagery.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)


def deal(
    partitions: Collection[int], busy: Mapping[str, Collection[int]], load: Counter[str]
) -> dict[str, list[int]]:
    """Share one topic among the members in `busy`. `load` counts what other topics gave them."""
    share, spare = divmod(len(partitions), len(busy))
    members = sorted(busy, key=lambda member: (len(busy[member]) <= share, load[member], member))
    quota = {member: share + (rank < spare) for rank, member in enumerate(members)}
    free = sorted(partitions)
    hands = {}
    for member in members:
        hands[member] = [number for number in free if number in busy[member]][: quota[member]]
        free = [number for number in free if number not in hands[member]]
    for member in members:
        while len(hands[member]) < quota[member]:
            hands[member].append(free.pop(0))
    return hands


class Assignor:
    """The interface of aiokafka's assignors. Members tell the leader where they have jobs."""

    name = "rooftrace"

    def __init__(self, busy: Callable[[], Iterable[TopicPartition]]) -> None:
        self._busy = busy

    def metadata(self, topics: Iterable[str]) -> Any:
        busy = json.dumps(sorted(self._busy())).encode()
        return ConsumerProtocolMemberMetadata(0, list(topics), busy)

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        dealt: dict[str, list[tuple[str, list[int]]]] = {member: [] for member in members}
        load: Counter[str] = Counter()
        for topic in sorted({topic for said in members.values() for topic in said.subscription}):
            busy = {
                member: [number for name, number in json.loads(said.user_data) if name == topic]
                for member, said in members.items()
                if topic in said.subscription
            }
            for member, hand in deal(cluster.partitions_for_topic(topic) or (), busy, load).items():
                dealt[member].append((topic, hand))
                load[member] += len(hand)
        return {m: ConsumerProtocolMemberAssignment(0, hands, b"") for m, hands in dealt.items()}

    def on_assignment(self, assignment: Any) -> None:
        """Nothing is kept between rebalances."""
