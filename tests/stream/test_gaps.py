"""An offset that no longer means what it did skips nothing, and a real gap is counted."""

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.services import wait_for
from tests.stream.members import poll_until
from tests.stream.scenes import without_pan


def finish(futures):
    for future in futures.values():
        future.result()


def delete_input(stack):
    admin = stack.kafka.admin()
    finish(admin.delete_topics([stack.input], operation_timeout=60))
    wait_for(lambda: stack.input not in admin.list_topics(timeout=10).topics)


def send_anew(stack, *values, partition=0):
    """The stack's own producer would take half a minute to learn of new partitions."""
    stack.renew_producer()
    stack.send(*values, partition=partition)


def expire(stack, before):
    admin = stack.kafka.admin()
    finish(admin.delete_records([TopicPartition(stack.input, 0, before)]))


async def test_latest_is_for_a_new_group_alone(stack, join):
    stack.create_topics(partitions=2)
    for partition in (0, 1):
        stack.send(b"old", partition=partition)
    stack.send(b"replayed", topic=stack.replay)
    member = await join(offset_reset="latest")
    assert await member.take(1, finish=True) == [b"replayed"]

    admin = stack.kafka.admin()
    finish(admin.create_partitions([NewPartitions(stack.input, 3)]))
    send_anew(stack, b"added", partition=2)
    await member.look()
    assert await member.take(1, finish=True) == [b"added"]

    await member.leave()
    finish(admin.create_partitions([NewPartitions(stack.input, 4)]))
    send_anew(stack, b"added with no worker", partition=3)
    assert await (await join(offset_reset="latest")).take(1) == [b"added with no worker"]


async def test_retention_counts_only_the_unfinished_messages_that_it_took(stack, join):
    stack.create_topics()
    stack.send(*(b"%d" % number for number in range(20)))
    first = await join()
    await first.take(1)
    await first.take(4, finish=True)
    await first.leave()
    expire(stack, before=17)

    second = await join()
    assert await second.take(3) == [b"17", b"18", b"19"]
    assert second.lost == {stack.input: 13}


@pytest.mark.parametrize("count", [1, 5], ids=["shorter", "longer"])
@pytest.mark.parametrize("running", [True, False], ids=["under a worker", "between workers"])
async def test_a_topic_made_anew_is_read_from_its_start(stack, join, count, running):
    stack.create_topics()
    member = await join(offset_reset="latest")
    await poll_until(lambda: member.trackers, member)
    stack.send(b"old", b"old", b"unread")
    await member.take(2, finish=True)
    await member.look()
    if not running:
        await member.leave()
    delete_input(stack)
    stack.kafka.create_topics(stack.input)
    new = [b"%d" % number for number in range(count)]
    send_anew(stack, *new)

    member = member if running else await join(offset_reset="latest")
    await member.look()
    assert await member.take(count) == new
    assert member.lost == ({stack.input: 1} if running else {})
    assert member.revoked == []  # a job of the old topic holds the only copy of its message


async def test_a_commit_from_before_the_topic_was_made_anew_is_not_believed(stack, join):
    stack.create_topics()
    stack.send(b"old", b"old")
    stale = await join()
    await stale.take(2, finish=True)
    delete_input(stack)
    stack.kafka.create_topics(stack.input)
    send_anew(stack, b"0", b"1", b"2")
    await stale.leave()
    assert stack.committed().offset == 2
    assert await (await join()).take(3) == [b"0", b"1", b"2"]


async def test_an_offset_past_the_end_goes_back_to_the_start(stack, join):
    stack.create_topics()
    stack.send(b"0", b"1")
    stack._group.commit(offsets=[TopicPartition(stack.input, 0, 50)], asynchronous=False)
    assert await (await join()).take(2) == [b"0", b"1"]


def test_a_worker_reports_a_gap_and_is_not_ready_without_its_topic(stack):
    stack.send(*[without_pan("scene")] * 20)
    stack._group.commit(offsets=[TopicPartition(stack.input, 0, 2)], asynchronous=False)
    expire(stack, before=17)
    worker = stack.start_worker(method="igv")
    stack.wait_until_drained()
    [line] = worker.events("messages_lost")
    assert (line["level"], line["partition"], line["count"]) == ("error", f"{stack.input}/0", 15)
    assert worker.metric("rooftrace_lost_messages_total", lane="live") == 15

    delete_input(stack)
    wait_for(lambda: worker.get("/readyz") == (503, f"there is no topic {stack.input}\n"))
    assert worker.metric("rooftrace_stalled") == 1
    stack.kafka.create_topics(stack.input)  # which fails if the worker has had it made
    send_anew(stack, without_pan("anew"))
    wait_for(lambda: worker.events("skipped")[-1]["source_id"] == "anew")
    wait_for(lambda: worker.get("/readyz")[0] == 200)
