"""Every item ends one way, and nothing blocks the partition. One worker serves all these tests."""

import json
import os
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer

from tests.services import wait_for
from tests.stream.members import Latin1, send_batch
from tests.stream.scenes import Gate, not_uploaded, pixels, source_ids, upload, without_pan


@pytest.fixture(scope="module")
def running(module_stack):
    stack = module_stack
    limits = {stack.input: {"max.message.bytes": 2**23}, stack.output: {"max.message.bytes": 2**14}}
    stack.create_topics(configs=limits)
    with Gate() as gate:
        worker = stack.start_worker(method="igv", concurrency=1, **gate.settings)
        yield SimpleNamespace(stack=stack, worker=worker, gate=gate)


@pytest.fixture
def new(running, validate):
    """Waits for all that was sent, and gives the results and dead letters of this test alone."""
    stack = running.stack
    results, letters = len(stack.results()), len(stack.dead_letters())

    def since():
        stack.wait_until_drained()
        for letter in stack.dead_letters():
            validate(letter.headers, "dead-letter.json")
        return stack.results()[results:], stack.dead_letters()[letters:]

    return since


def test_a_collection_gives_one_outcome_for_each_item(running, new):
    stack = running.stack
    damaged = not_uploaded(stack, "damaged")
    stack.put("damaged.tif", pixels()[:2000])
    items = [upload(stack, "first"), {"type": "Feature"}, without_pan("x"), damaged]
    collection = {"type": "FeatureCollection", "features": [*items, upload(stack, "last")]}
    skips = running.worker.metric("rooftrace_items_total", outcome="skipped")
    stack.send(collection)

    results, letters = new()
    assert source_ids(results) == ["first", "last"]
    assert [letter.headers["rooftrace-item"] for letter in letters] == ["2/5", "4/5"]
    assert letters[1].headers["rooftrace-source-id"] == "damaged"
    assert letters[0].json == letters[1].json == json.loads(json.dumps(collection))
    assert running.worker.metric("rooftrace_items_total", outcome="skipped") == skips + 1

    stack.put("damaged.tif", pixels())
    replay = stack.run("replay", "dead-letters", "--sent-since", _iso(letters[0].timestamp))
    assert (replay.returncode, replay.stderr.splitlines()[-1]) == (
        1,
        "1 sent, 0 filtered out, 0 skipped, 1 bad.",
    )
    results, letters = new()
    assert source_ids(results) == ["first", "last", "damaged"]
    assert [letter.headers["rooftrace-item"] for letter in letters] == ["2/5", "4/5", "2/5"]


def test_a_dead_letter_too_large_for_the_broker_is_kept_in_the_store(running, new):
    stack = running.stack
    late = not_uploaded(stack, "bulky")
    stack.put("bulky.tif", b"not a raster")
    late["properties"]["notes"] = os.urandom(2**20).hex()
    stack.send(late, upload(stack, "behind-bulky"))

    results, [letter] = new()
    assert source_ids(results) == ["behind-bulky"]
    assert not letter.value
    assert stack.s3.get(letter.headers["rooftrace-stored-at"]) == json.dumps(late).encode()

    stack.put("bulky.tif", pixels())
    replay = stack.run("replay", "dead-letters", "--sent-since", _iso(letter.timestamp))
    assert replay.returncode == 0, replay.stderr
    assert source_ids(new()[0]) == ["behind-bulky", "bulky"]


def test_a_huge_key_does_not_block_the_partition(running, new):
    running.stack.send(b"junk", key=b"k" * 2**21)
    _, [letter] = new()
    assert running.stack.s3.get(letter.headers["rooftrace-stored-at"]) == b"junk"


def test_a_result_too_large_for_the_broker_is_a_dead_letter(stack):
    stack.create_topics(configs={stack.output: {"max.message.bytes": 512}})
    stack.start_worker(method="igv")
    stack.send(upload(stack, "scene"))
    stack.wait_until_drained()
    [letter] = stack.dead_letters()
    assert letter.headers["rooftrace-reason"] == "result_too_large"


def test_a_duplicate_is_republished_and_only_new_work_is_detected(running, new):
    stack, item = running.stack, upload(running.stack, "twice")
    stack.send(item, item)
    stack.send(item, headers={"rooftrace-force": "true"})
    new()
    stack.put("twice.tif", pixels(seed=2))
    stack.send(item)

    (first, again, forced, changed), _ = new()
    assert again == first
    assert forced["id"] == first["id"] != changed["id"]
    lines = [line for line in running.worker.events("processed") if line["source_id"] == "twice"]
    assert [line["reused"] for line in lines] == [False, True, False, False]


def test_a_late_asset_is_waited_for_while_later_items_go_by(running, new):
    stack, before = running.stack, len(running.stack.results())
    stack.send(not_uploaded(stack, "late"), upload(stack, "prompt"), *[without_pan("x")] * 20)

    assert source_ids(stack.results(before + 1)[before:]) == ["prompt"]
    wait_for(lambda: running.worker.metric("rooftrace_jobs_waiting") == 1)
    wait_for(lambda: stack.lag() == 1, "a lag that keeps one worker, and asks for no more")
    wait_for(lambda: running.worker.metric("rooftrace_lag") == 0)
    stack.put("late.tif", pixels())

    results, letters = new()
    assert (source_ids(results), letters) == (["prompt", "late"], [])


def test_a_passing_fault_is_retried_until_the_attempts_run_out(running, new):
    gate = running.gate
    gate.refusals.update({"twice-refused": 2, "thrice-refused": 3})
    gate.release("twice-refused", "thrice-refused")
    running.stack.send(gate.held("twice-refused"), gate.held("thrice-refused"))

    results, [letter] = new()
    assert source_ids(results) == ["twice-refused"]
    assert letter.headers["rooftrace-source-id"] == "thrice-refused"
    assert gate.requests["thrice-refused"] == 3
    assert running.worker.metric("rooftrace_retries_total", cause="passing_fault") == 4
    followed = [
        line for line in running.worker.events() if line.get("source_id") == "twice-refused"
    ]
    assert [line["event"] for line in followed] == ["started", "retrying", "retrying", "processed"]


def test_a_busy_worker_knows_the_age_of_what_it_has_not_read(running, new):
    def age(lane):
        return running.worker.metric("rooftrace_oldest_message_age_seconds", lane=lane)

    stack, now = running.stack, time.time()
    stack.send(running.gate.held("slow"))
    running.gate.wait_for_reader("slow")
    stack.send(without_pan("old"), timestamp=int(now - 5000) * 1000)
    stack.send(without_pan("older"), topic=stack.replay, timestamp=int(now - 9000) * 1000)
    wait_for(lambda: 5000 <= age("live") < 5600 and 9000 <= age("replay") < 9600)
    running.gate.release("slow")
    new()
    wait_for(lambda: age("live") == age("replay") == 0)


def test_the_jobs_cpu_time_and_memory_are_reported(running):
    worker = running.worker
    [job] = worker.job_processes()
    used = sum(job.cpu_times()[:2])
    wait_for(lambda: worker.metric("rooftrace_job_cpu_seconds_total") == pytest.approx(used, 0.05))
    memory = worker.metric("rooftrace_job_memory_bytes")
    assert memory == pytest.approx(job.memory_info().rss, 0.2)
    assert worker.metric("rooftrace_job_peak_memory_bytes") >= memory


def test_skips_and_transaction_markers_leave_no_lag_and_aborted_items_no_result(running, new):
    stack = running.stack
    stack.send(None, without_pan("skipped"))
    producer = Producer(stack.kafka.client_config(**{"transactional.id": stack.name}))
    producer.init_transactions()
    for name, end in [
        ("kept", producer.commit_transaction),
        ("aborted", producer.abort_transaction),
    ]:
        producer.begin_transaction()
        producer.produce(stack.input, json.dumps(upload(stack, name)))
        producer.flush()
        end()

    wait_for(lambda: "kept" in source_ids(stack.results()))
    results, letters = new()
    assert (source_ids(results), letters) == (["kept"], [])
    assert stack.committed(stack.replay).offset >= 0  # KEDA cannot judge a partition that has none


async def test_a_bad_header_name_no_timestamp_and_a_frame_are_no_obstacle(running, new):
    value = b"\0\0\0\0\x01" + json.dumps(upload(running.stack, "odd")).encode()
    odd = {"value": value, "headers": [(Latin1("café"), b"")], "timestamp": -1}
    await send_batch(running.stack, odd)
    results, letters = new()
    assert (source_ids(results), letters) == (["odd"], [])
    assert running.worker.events("processed")[-1]["latency_seconds"] < 600


def test_text_from_a_message_stays_text(running, new):
    name = 'evil"} 1\nrooftrace_fake{a="\x1b[2J'
    item = not_uploaded(running.stack, name)
    item["assets"]["pan"]["href"] = "https://elsewhere.invalid/pan.tif?X-Amz-Signature=hush"
    running.stack.send(item, headers={"rooftrace-item": b"\xff", "rooftrace-force": None})

    _, [letter] = new()
    assert all(text.isprintable() and "hush" not in text for text in letter.headers.values())
    assert running.worker.events("dead_letter")[-1]["source_id"] == name
    assert "hush" not in running.worker.log.read_text()
    assert "evil" not in running.worker.get("/metrics")[1]


def _iso(timestamp):
    return datetime.fromtimestamp(timestamp - 0.001, UTC).isoformat()
