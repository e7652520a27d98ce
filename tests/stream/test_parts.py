"""One scene on two workers. They serve all these tests."""

import json
from types import SimpleNamespace

import jsonschema
import pytest
import yaml

from tests.services import wait_for
from tests.stream.scenes import IN_PARTS, PARTS, PartGate, source_ids, strip, upload, upload_strip
from tests.stream.test_metrics import ROOT
from worker import pipeline
from worker.kafka.headers import PREFIX
from worker.settings import Settings


@pytest.fixture(scope="module")
def running(module_stack):
    stack = module_stack
    stack.create_topics(partitions=2, parts=4)
    with PartGate(stack) as gate:
        workers = [stack.worker(max_attempts=2, **IN_PARTS, **gate.settings) for _ in range(2)]
        for worker in workers:
            worker.launch()
        for worker in workers:
            worker.start()
        wait_for(lambda: all(len(worker.partitions(stack.parts)) == 2 for worker in workers))
        yield SimpleNamespace(stack=stack, workers=workers, gate=gate)


@pytest.fixture
def stack(running):
    return running.stack


@pytest.fixture
def new(running, stack):
    """Waits for all that was sent. Gives this test's results by id, and its dead letters."""
    results, letters = len(stack.results()), len(stack.dead_letters())

    def since():
        stack.wait_until_drained()
        by_id = {result["id"]: result for result in stack.results()[results:]}
        return list(by_id.values()), stack.dead_letters()[letters:]

    yield since
    running.gate.release()


def lines(running, event, name):
    return [[e for e in w.events(event) if e["source_id"] == name] for w in running.workers]


def total(running, name, **labels):
    return sum(worker.metric(name, **labels) for worker in running.workers)


def alone(name, href, body, folder):
    """The result of one process, for a scene that the workers read from `href`."""
    settings = Settings(output_url=str(folder), tile_px=IN_PARTS["tile_px"], threads=1)
    [source] = pipeline.sources_in(json.dumps(body.item(name, href)).encode(), settings)
    return pipeline.process(source, settings).item


@pytest.fixture
def _reads_s3(stack, monkeypatch):
    for name, value in stack.s3.env.items():
        monkeypatch.setenv(name, value)


def checksums(result):
    return {key: asset["file:checksum"] for key, asset in result["assets"].items()}


@pytest.mark.usefixtures("_reads_s3")
def test_two_workers_share_a_scene_and_give_what_one_process_gives(running, stack, new, tmp_path):
    item = upload_strip(stack, "shared")
    running.gate.hold("shared", 1)  # the other worker has the first and the third
    stack.send(item, partition=0)
    wait_for(lambda: total(running, "rooftrace_scene_parts", state="done") == PARTS - 1)
    assert total(running, "rooftrace_scene_parts", state="left") == 1
    assert stack.committed().offset == len(stack.read(stack.input))
    wait_for(lambda: total(running, "rooftrace_jobs_in_hand") == 1)
    wait_for(lambda: total(running, "rooftrace_lag", lane="parts") == 1)
    running.gate.release()

    [result], letters = new()
    expected = alone("shared", item["assets"]["pan"]["href"], strip(), tmp_path)
    assert (result["id"], checksums(result)) == (expected["id"], checksums(expected))
    assert result["properties"]["rooftrace:building_count"] > 10
    assert sorted(map(len, lines(running, "part_done", "shared"))) == [1, 2]
    assert (letters, stack.work_files()) == ([], [])
    assert stack.read(stack.output)[-1].headers["rooftrace-origin"].startswith(stack.input)
    assert total(running, "rooftrace_scene_parts") == 0
    assert total(running, "rooftrace_parts_total", outcome="shared") == PARTS
    assert total(running, "rooftrace_latency_seconds_sum", lane="live") > 0.5

    page = yaml.safe_load((ROOT / "schemas/asyncapi.yaml").read_text())
    for message in stack.read(stack.parts, PARTS):
        jsonschema.validate(message.headers, page["components"]["messages"]["part"]["headers"])
        assert message.json == json.loads(json.dumps(item))


def test_parts_that_fail_give_one_dead_letter_which_replays(running, stack, new, validate):
    sent = json.dumps(upload_strip(stack, "withdrawn"), indent=1).encode()
    offset = stack.committed().offset
    running.gate.hold("withdrawn", *range(PARTS))
    stack.send(sent, key=b"\xfftheirs", partition=0)
    running.gate.wait_for_held(2)
    stack.put("withdrawn.tif", b"no raster any more")
    running.gate.release()

    results, [letter] = new()
    validate(letter.headers, "dead-letter.json")
    assert (results, letter.value, letter.key) == ([], sent, b"\xfftheirs")
    assert letter.headers["rooftrace-origin"] == f"{stack.input}/0/{offset}"
    assert letter.headers["rooftrace-reason"] == "unsupported_format"
    assert letter.headers["rooftrace-source-id"] == "withdrawn"
    assert stack.work_files() == []

    upload_strip(stack, "withdrawn")
    assert stack.run("replay", "dead-letters", "--reason", "unsupported_format").returncode == 0
    assert source_ids(new()[0]) == ["withdrawn"]


def test_many_failing_parts_are_still_one_dead_letter(running, stack, new):
    body = strip().geotiff()
    damaged = body[: len(body) // 2].ljust(len(body), b"\xff")
    item = strip().item("damaged", stack.put("damaged.tif", damaged))
    stack.send({"type": "FeatureCollection", "features": [item, upload(stack, "sound")]})
    results, [letter] = new()
    assert (source_ids(results), letter.json["id"]) == (["sound"], "damaged")
    assert sum(map(len, lines(running, "part_failed", "damaged"))) >= 2
    assert stack.work_files() == []


def test_parts_that_come_after_the_dead_letter_add_none_and_leave_nothing(stack, new):
    body = strip().geotiff()
    stack.send(strip().item("slow", stack.put("slow.tif", body[:5000].ljust(len(body), b"\xff"))))
    assert len(new()[1]) == 1
    parts = [message for message in stack.read(stack.parts) if message.json["id"] == "slow"]
    assert len(parts) == PARTS
    for message in sorted(parts, key=lambda message: message.headers["rooftrace-part"]):
        stack.send(message.value, topic=stack.parts, headers=message.headers)
        assert len(new()[1]) == 2
    assert stack.work_files() == []


@pytest.mark.usefixtures("_reads_s3")
def test_a_source_that_changes_gives_the_new_scene_whole(running, stack, new, tmp_path):
    item = upload_strip(stack, "changing")
    running.gate.hold("changing", *range(PARTS))
    stack.send(item)
    running.gate.wait_for_held(2)
    href = stack.put("changing.tif", strip(seed=2).geotiff())
    running.gate.release()

    [result], letters = new()
    expected = alone("changing", href, strip(), tmp_path)
    assert (result["id"], checksums(result)) == (expected["id"], checksums(expected))
    assert (letters, stack.work_files()) == ([], [])
    assert total(running, "rooftrace_discarded_work_total", cause="source_changed") == 1


def test_a_scene_ends_though_its_work_files_are_deleted(running, stack, new):
    running.gate.hold("expired", 1)
    stack.send(upload_strip(stack, "expired"))
    wait_for(lambda: len(stack.work_files()) == PARTS - 1)
    for name in stack.work_files():
        key = f"{stack.name}/results/_work/{name}"
        stack.s3.client.delete_object(Bucket=stack.s3.bucket, Key=key)
    running.gate.release()
    results, letters = new()
    assert (source_ids(results), letters, stack.work_files()) == (["expired"], [], [])


def test_an_item_sent_twice_has_one_result_id_and_leaves_nothing(stack, new):
    item = upload_strip(stack, "twice")
    for partition in (0, 1):
        stack.send(item, partition=partition)
    results, letters = new()
    assert (source_ids(results), letters, stack.work_files()) == (["twice"], [], [])


def test_part_messages_are_not_trusted(running, stack, new):
    item = upload_strip(stack, "forged")
    elsewhere = strip().item("elsewhere", "file:///etc/hostname")
    sound = {"version": "1", "group": stack.name, "result-id": "other", "part": "1/1"}
    sound |= {"origin": "topic/0/0", "sent-at": "0"}

    def send(value, **changes):
        fields = sound | {name.replace("_", "-"): text for name, text in changes.items()}
        headers = {PREFIX + name: text for name, text in fields.items() if text}
        stack.send(value, topic=stack.parts, headers=headers)

    for changes in [{"result_id": "../.."}, {"part": "4/3"}, {"part": "1/99999999"}, {"group": ""}]:
        send(item, **changes)
    send(b"not JSON")
    send(None)
    send([item, item])
    send(item, group="another deployment")
    send(elsewhere)
    results, letters = new()
    reasons = sorted(letter.headers["rooftrace-reason"] for letter in letters)
    assert (results, reasons) == ([], ["href_not_allowed", *["invalid_part"] * 7])

    send(item)  # it names another scene's result, and gets only its own
    [result], _ = new()
    assert result["id"].startswith("forged-")
    assert stack.work_files() == []
