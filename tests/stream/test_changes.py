"""Comparison on the stream, with real Kafka and S3. `ALL_PAIRS=1` takes every real pair."""

import io
import json
import os
from dataclasses import replace
from datetime import timedelta
from functools import cache

import pyarrow.parquet as pq
import pytest

from testbed.scenes import repeated
from tests.compare.passes import Passes, in_degrees, moved, roofs, write_layer
from tests.services import wait_for
from tests.stream.scenes import PartGate, scene, source_ids

COMPARING = {"compare_with": "output", "concurrency": 1, "threads": 1}
town = cache(Passes.rendered)


def uploaded(stack, name, rendered, north_km=0, years=0):
    taken = rendered.taken + timedelta(days=365 * years)
    there = replace(moved(rendered, 0, 1000 * north_km), taken=taken)
    return there.item(name, stack.put(f"{name}.tif", there.geotiff()))


def start(stack, **settings):
    stack.create_topics()
    stack.kafka.create_topics(stack.changes)
    return stack.start_worker(**COMPARING | settings)


def sides(changes):
    properties = changes["properties"]
    earlier = (each["source_id"] for each in properties["rooftrace:before"])
    return properties["rooftrace:source_id"], *earlier


def rows(content):
    return pq.read_table(io.BytesIO(content)).to_pylist()


def assert_as_the_command_gives(stack, before, after, published, folder):
    for name, items in (("before", before), ("after", after)):
        collection = {"type": "FeatureCollection", "features": items}
        (folder / f"{name}.json").write_text(json.dumps(collection))
    run = stack.run(
        "compare", folder / "before.json", folder / "after.json", "--out", folder / "out", threads=1
    )
    assert run.returncode == 0, run.stderr
    expected = [json.loads(line)["id"] for line in run.stdout.splitlines()]
    assert len(expected) == len(after)
    streamed = {each["id"]: each["assets"]["geoparquet"]["href"] for each in published}
    for name in expected:
        commanded = rows((folder / "out" / name / "changes.parquet").read_bytes())
        assert rows(stack.s3.get(streamed[name])) == commanded != []


@pytest.fixture(scope="module")
def worker(module_stack):
    return start(module_stack)


@pytest.fixture
def new(module_stack, worker):
    """Sends Items, and gives the changes that they alone brought."""

    def send(*items):
        seen = len(module_stack.changes_items())
        module_stack.send(*items)
        module_stack.wait_until_drained()
        return module_stack.changes_items()[seen:]

    return send


def test_a_second_pass_gets_changes_and_a_duplicate_the_same(module_stack, worker, new, validate):
    assert new(uploaded(module_stack, "old", town().before)) == []
    assert worker.events("not_compared")[-1]["source_id"] == "old"
    later = uploaded(module_stack, "new", town().after)

    changes, again = new(later, later)
    validate(changes, "changes-item.json")
    assert (sides(changes), changes["properties"]["rooftrace:warnings"]) == (("new", "old"), [])
    assert again == changes
    assert module_stack.read(module_stack.changes)[-1].key.decode() == changes["id"]
    gone = changes["properties"]["rooftrace:counts"]["gone"]
    assert worker.metric("rooftrace_changes_total", change="gone") == gone > 0
    assert worker.metric("rooftrace_comparisons_total", outcome="reused") == 1


def test_a_pass_that_comes_late_is_compared_both_ways(module_stack, new):
    first, second, third, fourth = (
        uploaded(module_stack, f"year-{n}", scene(), north_km=50, years=n) for n in range(4)
    )
    assert [sides(each) for each in new(third, first, fourth)] == [
        ("year-2", "year-0"),
        ("year-3", "year-2", "year-0"),
    ]
    assert [sides(each) for each in new(second)] == [
        ("year-1", "year-0"),
        ("year-2", "year-1", "year-0"),
    ]


def test_an_earlier_picture_that_has_gone_leaves_less_evidence(module_stack, new):
    stack = module_stack
    new(uploaded(stack, "expired", scene(), north_km=100))
    stack.s3.client.delete_object(Bucket=stack.s3.bucket, Key=f"{stack.name}/expired.tif")
    [changes] = new(uploaded(stack, "fresh", scene(), north_km=100, years=1))
    assert "pictures_missing" in changes["properties"]["rooftrace:warnings"]


def test_results_from_before_are_compared_with_once_they_are_indexed(module_stack, new):
    stack, output = module_stack, module_stack.env["ROOFTRACE_OUTPUT_URL"]
    href = stack.put("item.json", json.dumps(uploaded(stack, "archived", scene(), 150)).encode())
    assert stack.run("detect", href, "--out", output).returncode == 0
    later = uploaded(stack, "today", scene(), north_km=150, years=1)
    assert new(later) == []

    indexed = stack.run("index", output)
    assert (indexed.returncode, indexed.stderr.split()[-1]) == (0, "indexed")
    [changes] = new(later)
    assert sides(changes) == ("today", "archived")
    assert changes["properties"]["rooftrace:before"][0]["has_picture"]


def test_a_failed_comparison_keeps_the_result_and_can_be_replayed(stack, tmp_path):
    layer = tmp_path / "ours.geojson"
    worker = start(stack, compare_with=layer)
    stack.send(uploaded(stack, "first", scene()), uploaded(stack, "far", scene(), north_km=50))
    stack.wait_until_drained()
    assert source_ids(stack.results()) == ["first", "far"]
    letter, _ = stack.dead_letters()
    assert letter.headers["rooftrace-reason"] == "comparison_failed"
    assert "ours.geojson" in letter.headers["rooftrace-detail"]

    write_layer(layer, in_degrees(scene(), roofs(scene())))
    assert stack.run("replay", "dead-letters", "--reason", "comparison_failed").returncode == 0
    stack.wait_until_drained()
    [changes] = stack.changes_items()
    known = {row["known_id"] for row in rows(stack.s3.get(changes["assets"]["geoparquet"]["href"]))}
    assert "house-0" in known
    assert [line["source_id"] for line in worker.events("not_compared")] == ["far"]
    assert len(stack.dead_letters()) == 2


@pytest.mark.slow
def test_workers_share_a_large_comparison_as_they_do_its_search(stack, tmp_path):
    stack.create_topics(parts=2)
    stack.env |= {"ROOFTRACE_TILE_PX": "1024", "ROOFTRACE_KAFKA_SESSION_SECONDS": "30"}
    workers = [start(stack), stack.start_worker(**COMPARING)]
    wait_for(lambda: all(len(each.partitions(stack.parts)) == 1 for each in workers))
    strip = repeated(scene(), 96, 9500)
    before, after = (uploaded(stack, f"strip-{n}", strip, years=n) for n in range(2))
    for item in (before, after):
        stack.send(item)
        stack.wait_until_drained()

    [changes] = stack.changes_items(1)
    assert [len(each.events("part_compared")) for each in workers] == [1, 1]
    assert sum(len(each.events("shared")) for each in workers) == 2
    assert stack.work_files() == stack.dead_letters() == []
    assert_as_the_command_gives(stack, [before], [after], [changes], tmp_path)


@pytest.mark.slow
def test_a_worker_killed_between_result_and_changes_loses_neither(stack, shared, tmp_path):
    def real(folder):
        item = json.loads((folder / "item.json").read_text())
        pixels = (folder / "pan.tif").read_bytes()
        item["assets"]["pan"]["href"] = stack.put(f"{folder.name}.tif", pixels)
        return item

    count = None if os.environ.get("ALL_PAIRS") else 2
    before, after = (
        [real(each) for each in sorted((shared / "imagery/pairs").glob(f"*.{side}"))[:count]]
        for side in ("before", "after")
    )
    with PartGate(stack) as gate:
        gate.hold(after[0]["id"].replace(".", "_"), "changes")
        worker = start(stack, **gate.settings)
        stack.send(*before, *after)
        wait_for(lambda: gate.waiting, "the first changes", 900)
        assert (source_ids(stack.results())[-1], stack.changes_items()) == (after[0]["id"], [])
        worker.kill()
        gate.release()
    stack.start_worker(**COMPARING)
    stack.wait_until_drained(900)
    assert stack.dead_letters() == []
    assert_as_the_command_gives(stack, before, after, stack.changes_items(), tmp_path)
