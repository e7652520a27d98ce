"""Replay into real Kafka."""

import json
import signal
import subprocess
from datetime import UTC, datetime

import pytest

from tests.replay import archives
from tests.services import Stack, wait_for
from tests.stream.conftest import gate
from tests.stream.scenes import source_ids, upload, without_pan
from worker.demo.service import ROOFTRACE

__all__ = ["gate"]


def _ids(messages):
    return [message.json["id"] for message in messages]


def test_a_replay_that_is_killed_and_resumed_misses_nothing(stack, tmp_path, validate):
    stack.create_topics(partitions=3)
    items = [archives.item(number % 100) | {"id": f"item-{number}"} for number in range(400)]
    checkpoint = f"s3://{stack.s3.bucket}/{stack.name}/checkpoint.json"
    command = ["replay", str(archives.lines(tmp_path, items)), "--checkpoint", checkpoint]
    slow = [ROOFTRACE, *command, "--rate", "20"]
    with subprocess.Popen(slow, env=stack.environment()) as first:
        stack.read(stack.replay, 50)
        first.kill()
    assert first.returncode == -signal.SIGKILL

    early = sorted(message.timestamp for message in stack.read(stack.replay))
    assert early[-1] - early[0] > (len(early) - 8) / 20  # it never beats its rate
    saved = json.loads(stack.s3.get(checkpoint))
    validate(saved, "checkpoint.json")
    assert 0 < saved["tally"]["done"] <= len(early) < 400

    assert stack.run(*command).stderr.endswith("400 sent, 0 filtered out, 0 skipped, 0 bad.\n")
    sent = _ids(stack.read(stack.replay))
    assert set(sent) == {item["id"] for item in items}
    assert len(sent) == 400 + len(early) - saved["tally"]["done"]


def test_a_live_item_goes_ahead_of_200_replayed_ones(stack, gate, tmp_path):
    stack.create_topics(partitions=2)
    worker = stack.start_worker(method="igv", concurrency=1, **gate.settings)
    stack.send(gate.held("in-hand"), topic=stack.replay)
    gate.wait_for_reader("in-hand")
    backfill = [without_pan(f"old-{number}") for number in range(199)]
    assert stack.run("replay", archives.lines(tmp_path, backfill)).returncode == 0
    stack.send(upload(stack, "live"))
    wait_for(lambda: worker.metric("rooftrace_lag") == 201)

    gate.release("in-hand")
    stack.wait_until_drained()
    outcomes = ("processed", "skipped")
    ended = [line["source_id"] for line in worker.events() if line["event"] in outcomes]
    assert ended[:2] == ["in-hand", "live"]
    assert len(ended) == 201

    (tmp_path / "again.ndjson").write_text(f"{json.dumps(upload(stack, 'live'))}\n{{broken\n")
    for flags in ([], ["--force"]):
        assert stack.run("replay", tmp_path / "again.ndjson", *flags).returncode == 1
        stack.wait_until_drained()
    assert [line["reused"] for line in worker.events("processed")[2:]] == [True, False]
    assert source_ids(stack.results())[1:] == ["live"] * 3
    plain, forced = stack.dead_letters()
    assert plain.value == b"{broken"
    assert plain.headers["rooftrace-replayed-from"].endswith("again.ndjson line 2")
    assert (plain.headers.get("rooftrace-force"), forced.headers["rooftrace-force"]) == (
        None,
        "true",
    )


@pytest.fixture(scope="module")
def history(kafka, s3, tmp_path_factory):
    """Items 0 to 5 in two partitions by turns, written on days 1 to 6."""
    with Stack(kafka, s3, tmp_path_factory.mktemp("history")) as stack:
        stack.create_topics(partitions=2, configs={stack.input: {"retention.ms": -1}})
        for number in range(6):
            written = int(datetime(2024, 6, number + 1, 12, tzinfo=UTC).timestamp() * 1000)
            headers = {"rooftrace-reason": ("a", "b", "c")[number % 3]}
            stack.send(
                archives.item(number), partition=number % 2, timestamp=written, headers=headers
            )
        yield stack


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        (["--offsets", "1:1"], [2, 3]),
        (["--partition", "1", "--offsets", "1:"], [3, 5]),
        (["--sent-since", "2024-06-02", "--sent-until", "2024-06-04"], [2, 1, 3]),
        (["--reason", "a", "--collection", "odd"], [3]),
    ],
)
def test_a_range_of_a_topic(history, flags, wanted):
    done = history.run("replay", f"kafka://{history.input}", "--dry-run", *flags)
    assert [json.loads(line)["id"] for line in done.stdout.splitlines()] == [
        f"item-{n}" for n in wanted
    ]


def test_a_topic_ends_where_it_did_when_the_replay_began(stack, tmp_path, validate):
    stack.send(archives.item(0), archives.item(1), topic=stack.replay)
    for _ in range(2):
        done = stack.run("replay", f"kafka://{stack.replay}", "--checkpoint", tmp_path / "saved")
        assert done.returncode == 0
    assert _ids(stack.read(stack.replay)) == ["item-0", "item-1"] * 2
    validate(json.loads((tmp_path / "saved").read_text()), "checkpoint.json")


def test_missing_topics_are_named(history):
    for source, settings in [("kafka://typo", {}), ("dead-letters", {"replay_topic": "typo"})]:
        done = history.run("replay", source, **settings)
        [line] = done.stderr.splitlines()
        assert (done.returncode, "no topic typo" in line) == (1, True)


def test_a_topic_with_nothing_in_its_range_says_so(history):
    done = history.run("replay", f"kafka://{history.input}", "--dry-run", "--reason", "typo")
    assert f"Nothing to do: {history.input} holds no message for this --reason." in done.stderr
