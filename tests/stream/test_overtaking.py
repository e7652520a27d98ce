"""Urgent work goes ahead of a large scene between two of its parts, and a stop loses no part."""

import pytest

from tests.services import wait_for
from tests.stream.scenes import IN_PARTS, PARTS, PartGate, source_ids, upload, upload_strip


@pytest.fixture
def parts(stack):
    stack.create_topics(parts=2)
    with PartGate(stack) as gate:
        yield gate
        gate.release()


def order_of_work(worker):
    events = ("part_done", "processed")
    return [(e["event"], e["source_id"]) for e in worker.events() if e["event"] in events]


def test_live_items_go_first_then_live_parts_then_a_replayed_scene(stack, parts):
    worker = stack.start_worker(**IN_PARTS, **parts.settings)
    parts.hold("replayed", 0)
    stack.send(upload_strip(stack, "replayed"), topic=stack.replay)
    parts.wait_for_held()
    stack.send(upload_strip(stack, "large"))
    parts.hold("large", *range(PARTS))
    parts.release("replayed")
    stack.read(stack.parts, PARTS)
    parts.wait_for_held()
    for name in ("small", "smaller"):
        stack.send(upload(stack, name))
    parts.release()

    stack.wait_until_drained()
    assert order_of_work(worker) == [
        ("part_done", "replayed"),
        ("part_done", "large"),
        *[("processed", "small"), ("processed", "smaller")],
        *[("part_done", "large"), ("part_done", "large"), ("processed", "large")],
        *[("part_done", "replayed"), ("part_done", "replayed"), ("processed", "replayed")],
    ]
    assert (len(stack.results()), len(stack.read(stack.parts))) == (4, PARTS)
    assert stack.work_files() == []


def test_a_stop_ends_after_one_part_and_a_kill_during_assembly_loses_nothing(stack, parts):
    settings = {"drain_seconds": 300, "kafka_session_seconds": 3, **IN_PARTS, **parts.settings}
    parts.hold("scene", 0)
    stack.send(upload_strip(stack, "scene"), topic=stack.replay)
    stopped = stack.start_worker(**settings)
    parts.wait_for_held()
    stopped.process.terminate()
    wait_for(lambda: stopped.events("stopping"))
    parts.release()
    assert stopped.process.wait(60) == 0
    assert len(stack.work_files()) == 1
    assert not stopped.events("work_discarded")

    stack.send(upload_strip(stack, "live"))
    parts.hold("live", "item")
    killed = stack.start_worker(**settings)
    parts.wait_for_held()
    killed.kill()
    parts.release()

    stack.start_worker(**settings)
    stack.wait_until_drained()
    assert set(source_ids(stack.results())) == {"live", "scene"}
    assert (stack.dead_letters(), stack.work_files()) == ([], [])
    searched = [part for part in parts.stored if part[1] != "item"]
    assert sorted(searched) == [(name, n) for name in ("live", "scene") for n in range(PARTS)]


def test_a_scene_ends_though_only_its_first_part_arrives(stack):
    stack.create_topics(parts=1)
    worker = stack.start_worker(kafka_session_seconds=2, **IN_PARTS)
    stack.send(upload_strip(stack, "scene"))
    [first] = [m for m in stack.read(stack.parts, PARTS) if m.headers["rooftrace-part"] == "1/3"]
    stack.wait_until_drained()

    [result] = stack.results()
    stack.s3.client.delete_object(
        Bucket=stack.s3.bucket, Key=f"{stack.name}/results/{result['id']}/item.json"
    )
    stack.send(first.value, topic=stack.parts, headers=first.headers)
    assert stack.results(2)[1]["id"] == result["id"]
    assert worker.events("finishing_alone")
