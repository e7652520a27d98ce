"""Rebalances, commits and the order of topics, against the real broker but with no jobs."""

import asyncio
import json
import time

import pytest
from aiokafka import TopicPartition, errors
from confluent_kafka import Producer

from tests.stream.members import poll_until


@pytest.fixture(autouse=True)
def _topics(stack, request):
    stack.create_topics(partitions=2, parts=2 * ("parts" in request.node.name))


async def test_a_rebalance_shares_each_topic(stack, join):
    first = await join()
    await poll_until(lambda: len(first.trackers) == 4, first)
    second = await join()
    both = [stack.input, stack.replay]
    await poll_until(
        lambda: len(first.trackers) == len(second.trackers) == 2, first, second, topics=both
    )
    assert [partition.topic for partition in sorted(first.trackers)] == both
    assert len(first.revoked) == 2


async def test_lag_counts_what_is_unread_and_what_an_open_transaction_holds_back(stack, join):
    stack.send(b"1", b"2", b"3", topic=stack.replay)
    producer = Producer(stack.kafka.client_config(**{"transactional.id": stack.name}))
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(stack.input, b"open", partition=0)
    producer.flush()
    stack.send(*[b"behind"] * 20, partition=0)
    member = await join()
    await poll_until(lambda: member.trackers, member)
    await member.look()
    assert (member.lag(stack.input), member.lag(stack.replay)) == (21, 3)
    assert sorted(await member.take(3)) == [b"1", b"2", b"3"]
    producer.abort_transaction()
    assert await member.take(20) == [b"behind"] * 20


async def test_the_poll_limit_still_holds_after_polls_and_a_rebalance(stack, join):
    stuck = await join(kafka_max_poll_seconds=2)
    await poll_until(lambda: stuck.trackers, stuck)
    healthy = await join()
    await poll_until(lambda: len(stuck.trackers) == len(healthy.trackers) == 2, stuck, healthy)
    await poll_until(lambda: len(healthy.trackers) == 4, healthy)
    assert len(stuck.trackers) == 2  # it has not even noticed


async def test_a_rebalance_may_outlast_the_session_but_not_a_request(join):
    consumer = (await join())._membership.consumer
    assert 10_000 < consumer._rebalance_timeout_ms < consumer._request_timeout_ms


async def test_work_goes_on_while_a_rebalance_waits_for_a_dead_member(stack, join):
    sound, dead = await join(), await join(kafka_session_seconds=60)
    await poll_until(lambda: len(sound.trackers) == len(dead.trackers) == 2, sound, dead)
    coordinator = dead._membership.consumer._coordinator
    coordinator._coordination_task.cancel()
    await coordinator._stop_heartbeat_task()
    restarted = await join()
    await poll_until(lambda: sound._membership.assigned is None, sound, restarted)

    stack.send(b"meanwhile", partition=min(sound.trackers).partition)
    assert await sound.take(1, finish=True) == [b"meanwhile"]
    await sound.commit(through_rebalance=False)
    assert sound._membership.assigned is None

    ours = set(sound.trackers)
    await coordinator._maybe_leave_group()  # or the test would wait for its time to run out
    dead.trackers.clear()
    await poll_until(lambda: restarted.trackers and sound._may_take, sound, restarted)
    assert set(sound.trackers) == ours


async def test_a_stopping_member_keeps_only_the_partitions_of_its_jobs(stack, join):
    old = await join()
    await poll_until(lambda: old.trackers, old)
    old.jobs, old.stopping = {TopicPartition(stack.input, 1)}, True
    await poll_until(lambda: set(old.trackers) == old.jobs, old)
    new = await join()
    await poll_until(lambda: len(new.trackers) == 3, old, new)
    assert set(old.trackers) == old.jobs


@pytest.mark.parametrize("refusal", [errors.CommitFailedError, errors.IllegalStateError])
async def test_a_refused_commit_is_made_again(stack, join, monkeypatch, refusal):
    stack.send(b"one", partition=0)
    member = await join()
    await member.take(1, finish=True)

    async def refuse_once(consumer, offsets):
        monkeypatch.undo()
        raise refusal

    monkeypatch.setattr("worker.kafka.internals.commit", refuse_once)
    await member.commit()
    assert stack.committed().offset == 1


async def test_live_comes_first_then_parts_then_replay_and_partitions_take_turns(stack, join):
    stack.send(*[b"r"] * 3, topic=stack.replay)
    stack.send(*[b"p"] * 3, topic=stack.parts)
    stack.send(*[b"a"] * 3, partition=0)
    stack.send(*[b"b"] * 3, partition=1)
    values = await (await join()).take(12)
    assert b"".join(values) in (b"abababppprrr", b"bababappprrr")


async def test_the_parts_of_the_oldest_scene_come_first(stack, join):
    now = int(time.time() * 1000)
    for sent, partition, key in [(1, 1, b"a/1"), (1, 1, b"a/2"), (1, 0, b"a/3"), (2, 0, b"b/1")]:
        stack.send(key, topic=stack.parts, partition=partition, key=key, timestamp=now + sent)
    assert await (await join()).take(4) == [b"a/1", b"a/2", b"a/3", b"b/1"]


async def test_live_messages_that_came_during_a_long_job_all_go_before_parts(stack, join):
    stack.send(b"part", b"part", topic=stack.parts)
    member = await join()
    await member.take(1)
    for _ in range(3):  # the client buffers the first, and does not learn of the others
        stack.send(b"live", partition=0)
        await asyncio.sleep(0.3)
    assert await member.take(4) == [b"live", b"live", b"live", b"part"]


async def test_deferred_messages_together_are_a_lag_of_one_and_a_successor_finds_them(stack, join):
    for partition in (0, 1):
        stack.send(b"late", b"done", b"done", partition=partition)
    member = await join()
    await member.take(6)
    for tracker in member.trackers.values():
        tracker.close(1), tracker.close(2)
        for progress in tracker._open.values():
            progress.deferred = True
    await member.commit()
    assert stack.lag() == 1
    assert json.loads(stack.committed().metadata)["open"] == [[-2, 0, 0, 0]]

    member.trackers.clear()  # it dies, with no last commit
    await member.leave()
    assert await (await join()).take(2) == [b"late", b"late"]


async def test_new_clients_go_on_where_the_failed_ones_were(stack, join):
    stack.send(b"0", b"1", b"2", partition=0)
    member = await join(kafka_client_rack="zone-a")
    before = await member.take(2)
    await member.join()
    assert before + await member.take(1) == [b"0", b"1", b"2"]
    assert stack.committed().offset == 0
    assert member._fetcher.consumer._fetcher._client_rack == "zone-a"
