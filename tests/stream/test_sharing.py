"""How partitions are shared among workers, and CPUs among jobs."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from worker.settings import Settings
from worker.stream.assignor import deal
from worker.stream.service import share_cpus


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 13), st.lists(st.sets(st.integers(0, 14)), min_size=1, max_size=5))
def test_each_partition_has_one_owner_and_shares_are_even(count, claims):
    hands = deal(range(count), {f"m{n}": busy for n, busy in enumerate(claims)}, Counter())
    assert sorted(number for hand in hands.values() for number in hand) == list(range(count))
    assert max(map(len, hands.values())) - min(map(len, hands.values())) <= 1


def test_running_jobs_stay_when_workers_join():
    hands = deal(range(4), {"a": [], "b": [], "c": [0, 3]}, Counter())
    assert hands == {"a": [1], "b": [2], "c": [0, 3]}


def test_a_spare_partition_goes_to_the_worker_with_least():
    assert deal([0], {"a": [], "b": []}, Counter(a=1)) == {"a": [], "b": [0]}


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
