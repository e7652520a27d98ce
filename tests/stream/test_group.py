"""aiokafka's traps, against the real broker but with no jobs."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from worker.settings import Settings
from worker.stream import StreamError
from worker.stream.connection import Connection
from worker.stream.group import Group


@pytest.fixture
async def join(stack):
    stack.create_topics(partitions=2)
    groups = []

    async def joined(**more):
        settings = Settings(
            kafka_bootstrap=stack.kafka.bootstrap,
            group_id=stack.name,
            input_topic=stack.input,
            replay_topic=stack.replay,
            kafka_session_seconds=6,
            **more,
        )
        groups.append(Group(settings, Connection(settings), busy=list, dealt=lambda lost: None))
        await groups[-1].join()
        return groups[-1]

    yield joined
    for group in groups:
        await group.leave()


async def poll_until(condition, *groups, topics=()):
    """Each group in a task of its own, since a poll blocks through a rebalance."""

    async def poll(group):
        while not condition():
            assert await group.poll(topics) is None
            await asyncio.sleep(0.05)

    await asyncio.wait_for(asyncio.gather(*map(poll, groups)), 60)


async def take(group, topics, count):
    records = []
    async with asyncio.timeout(60):
        while len(records) < count:
            if record := await group.poll(topics):
                group.ledgers[TopicPartition(record.topic, record.partition)].open(record.offset)
                records.append(record)
    return records


async def test_a_rebalance_during_a_poll_does_not_deadlock_and_shares_each_topic(stack, join):
    first = await join()
    await poll_until(lambda: len(first.ledgers) == 4, first)
    second = await join()
    both = [stack.input, stack.replay]
    await poll_until(
        lambda: len(first.ledgers) == len(second.ledgers) == 2, first, second, topics=both
    )
    assert [place.topic for place in sorted(first.ledgers)] == both


async def test_lag_counts_partitions_that_a_busy_new_group_has_not_yet_read(stack, join):
    stack.send(b"1", b"2", b"3", topic=stack.replay)
    group = await join()
    await poll_until(lambda: group.ledgers, group)
    assert await group.lag() == {stack.input: 0, stack.replay: 3}


async def test_the_poll_limit_still_holds_after_polls_and_a_rebalance(stack, join):
    stuck = await join(kafka_max_poll_seconds=2)
    await poll_until(lambda: stuck.ledgers, stuck)
    healthy = await join()
    await poll_until(lambda: len(stuck.ledgers) == len(healthy.ledgers) == 2, stuck, healthy)
    await poll_until(lambda: len(healthy.ledgers) == 4, healthy)
    assert len(stuck.ledgers) == 2  # it has not even noticed


async def test_a_rebalance_may_outlast_the_session_but_not_a_request(join):
    consumer = (await join())._consumer
    assert 10_000 < consumer._rebalance_timeout_ms < consumer._request_timeout_ms


@pytest.mark.parametrize("refusal", [errors.CommitFailedError, errors.IllegalStateError])
async def test_a_refused_commit_is_made_again(stack, join, monkeypatch, refusal):
    stack.send(b"one", partition=0)
    group = await join()
    await take(group, [stack.input], 1)
    group.ledgers[TopicPartition(stack.input, 0)].close(0)

    async def refuse_once(offsets):
        monkeypatch.undo()
        raise refusal

    monkeypatch.setattr(group._consumer, "commit", refuse_once)
    await group.commit()
    assert stack.committed().offset == 1


async def test_live_comes_first_and_its_partitions_take_turns(stack, join):
    stack.send(*[b"replayed"] * 3, topic=stack.replay)
    stack.send(*[b"a"] * 3, partition=0)
    stack.send(*[b"b"] * 3, partition=1)
    records = await take(await join(), [stack.input, stack.replay], 9)
    assert b"".join(record.value for record in records[:6]) in (b"ababab", b"bababa")


async def test_latest_passes_over_old_live_messages_but_no_replayed_one(stack, join):
    stack.send(b"old", partition=0)
    stack.send(b"replayed", topic=stack.replay)
    group, both = await join(offset_reset="latest"), [stack.input, stack.replay]
    assert [record.value for record in await take(group, both, 1)] == [b"replayed"]
    stack.send(b"new", partition=0)
    assert [record.value for record in await take(group, both, 1)] == [b"new"]


async def test_a_message_that_the_client_cannot_read_is_named_and_not_passed_over(stack, join):
    class Latin1(str):
        def encode(self, _):
            return super().encode("latin-1")

    async with AIOKafkaProducer(bootstrap_servers=stack.kafka.bootstrap) as producer:
        batch = producer.create_batch()
        batch._builder = _DefaultRecordBatchBuilderPy(2, 0, 0, -1, -1, -1, 1024)
        batch.append(key=None, value=b"{}", timestamp=None, headers=[(Latin1("café"), b"")])
        await (await producer.send_batch(batch, stack.input, partition=1))
    with pytest.raises(StreamError, match=f"not UTF-8 .*{stack.input}/1/"):
        await take(await join(), [stack.input], 1)
    assert stack.committed(partition=1).offset <= 0


async def test_a_new_consumer_goes_on_where_the_failed_one_was(stack, join):
    stack.send(b"0", b"1", b"2", partition=0)
    group = await join()
    before = await take(group, [stack.input], 2)
    await group.join()
    after = await take(group, [stack.input], 1)
    assert [record.value for record in before + after] == [b"0", b"1", b"2"]
    assert stack.committed().offset == 0
