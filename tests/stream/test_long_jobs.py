"""Jobs that outlast the poll interval and rebalances."""

import time

from tests.services import wait_for
from tests.stream.scenes import not_uploaded, source_ids, upload


def test_a_long_job_outlasts_the_poll_interval_and_two_rebalances(stack, gate):
    settings = {"method": "igv", "concurrency": 1, "kafka_max_poll_seconds": 2, **gate.settings}
    worker = stack.start_worker(**settings)
    gate.release("next")
    stack.send(gate.held("long"), gate.held("next"))
    gate.wait_for_reader("long")
    [job] = worker.job_processes()

    time.sleep(5)
    assert worker.metric("rooftrace_rebalances_total") == 1
    assert stack.start_worker(**settings).stop() == 0
    wait_for(lambda: worker.metric("rooftrace_rebalances_total") == 3)
    wait_for(lambda: worker.metric("rooftrace_lag", lane="live") == 2)
    assert worker.metric("rooftrace_jobs_in_hand") == 1
    assert gate.requests["next"] == 0  # a rebalance did not make it take more than it can do
    assert stack.committed().offset == 0

    gate.release("long")
    stack.wait_until_drained()
    assert source_ids(stack.results()) == ["long", "next"]
    assert worker.job_processes() == [job]
    assert not worker.events("retrying")


def test_offsets_are_committed_in_order_and_a_successor_redoes_only_what_was_open(stack, gate):
    worker = stack.start_worker(method="igv", concurrency=2, **gate.settings)
    stack.send(gate.held("slow"), upload(stack, "quick"))
    assert source_ids(stack.results(1)) == ["quick"]
    gate.wait_for_reader("slow")
    wait_for(lambda: stack.committed().metadata.endswith('"read_to":2,"open":[[0,0,1,1]]}'))
    assert stack.committed().offset == 0

    worker.kill()
    gate.release("slow")
    successor = stack.start_worker(method="igv", **gate.settings)
    stack.wait_until_drained()
    assert successor.metric("rooftrace_discarded_work_total", cause="worker_died") == 1
    assert source_ids(stack.results()) == ["quick", "slow"]


def test_a_job_whose_partition_moves_is_handed_over_at_no_cost(stack, gate):
    stack.create_topics(partitions=2)
    settings = {"method": "igv", "max_attempts": 1, **gate.settings}
    first = stack.start_worker(concurrency=2, **settings)
    for partition, name in enumerate("ab"):
        stack.send(gate.held(name), partition=partition)
        gate.wait_for_reader(name)

    second = stack.start_worker(**settings)
    wait_for(lambda: len(first.job_processes()) == 1 == second.metric("rooftrace_jobs_in_hand"))
    gate.release("a", "b")
    stack.wait_until_drained()
    assert sorted(source_ids(stack.results())) == ["a", "b"]
    assert len(first.events("processed")) == len(second.events("processed")) == 1
    assert [line["cause"] for line in first.events("work_discarded")] == ["rebalance"]
    assert first.metric("rooftrace_discarded_work_total", cause="rebalance") == 1
    assert not stack.dead_letters()


def test_neither_a_late_asset_nor_a_stop_costs_a_running_job_or_holds_others_up(stack, gate):
    stack.create_topics(partitions=2)
    settings = {"method": "igv", "concurrency": 1, "drain_seconds": 100, **gate.settings}
    first = stack.start_worker(**settings)
    stack.send(not_uploaded(stack, "late"), partition=0)
    wait_for(lambda: first.events("retrying"))
    stack.send(gate.held("long"), partition=1)
    gate.wait_for_reader("long")

    second = stack.start_worker(**settings)
    assert second.partitions(stack.input) == [0]
    first.process.terminate()
    wait_for(lambda: second.partitions(stack.replay) == [0, 1])
    upload(stack, "late")
    assert source_ids(stack.results(1)) == ["late"]

    gate.release("long")
    assert first.process.wait(60) == 0
    stack.wait_until_drained()
    assert source_ids(stack.results()) == ["late", "long"]
    assert [line["source_id"] for line in first.events("processed")] == ["long"]
    assert not first.events("work_discarded")
