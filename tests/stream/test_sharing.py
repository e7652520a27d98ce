"""How partitions are shared among workers, and CPUs among jobs."""

from collections import Counter

import pytest
from aiokafka import TopicPartition
from hypothesis import given, settings
from hypothesis import strategies as st

from worker.settings import Settings
from worker.stream.group.assignor import Claim, assign_topic
from worker.stream.service import share_cpus


def claim(running=(), owned=(), stopping=False):
    sets = (frozenset(TopicPartition("t", n) for n in numbers) for numbers in (running, owned))
    return Claim(*sets, stopping)


def assign(count, load=(), **claims):
    received = {member: Claim.decode(each.encode()) for member, each in claims.items()}
    shares = assign_topic([TopicPartition("t", n) for n in range(count)], received, Counter(load))
    return {member: sorted(each.partition for each in share) for member, share in shares.items()}


NUMBERS = st.sets(st.integers(0, 14))


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 13), st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=5), NUMBERS)
def test_each_partition_has_one_owner_and_shares_are_even(count, claims, draining):
    members = {f"m{n}": claim(*each) for n, each in enumerate(claims)}
    shares = assign(count, stopping=claim(draining, range(count), stopping=True), **members)
    assert sorted(number for share in shares.values() for number in share) == list(range(count))
    assert set(shares.pop("stopping")) == draining & set(range(count))
    assert max(map(len, shares.values())) - min(map(len, shares.values())) <= 1


def test_running_jobs_stay_when_workers_join():
    shares = assign(4, a=claim(), b=claim(), c=claim([0, 3], range(4)))
    assert shares == {"a": [1], "b": [2], "c": [0, 3]}


def test_a_worker_keeps_its_partitions_when_another_is_replaced():
    assert assign(4, a=claim(), b=claim(owned=[0, 2])) == {"a": [1, 3], "b": [0, 2]}


def test_a_spare_partition_goes_to_the_worker_with_least():
    assert assign(1, load={"a": 1}, a=claim(), b=claim()) == {"a": [], "b": [0]}


@pytest.mark.parametrize(
    ("cpus", "asked", "jobs_and_threads"),
    [
        (1, {}, (1, 1)),
        (6, {}, (1, 6)),
        (16, {}, (4, 4)),
        (8, {"threads": 1}, (8, 1)),
        (8, {"concurrency": 4}, (4, 2)),
        (2, {"concurrency": 4}, (4, 1)),
    ],
)
def test_jobs_and_threads_follow_the_cpus(cpus, asked, jobs_and_threads):
    assert share_cpus(Settings(**asked), cpus) == jobs_and_threads
