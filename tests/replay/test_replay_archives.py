"""Each kind of archive, read with no broker."""

import json
import shutil
import tracemalloc
from itertools import islice
from pathlib import Path

import pytest

from tests.replay import archives
from tests.replay.archives import FORMS, item
from tests.replay.running import (
    FETCHER,
    SETTINGS,
    assert_resumes_anywhere,
    listed,
    numbers,
    records,
    replay,
)
from tests.stream import scenes
from worker.common.errors import OutageError
from worker.kafka import headers
from worker.pipeline import jobs
from worker.replay.checkpoint import ReplayCounts
from worker.replay.feed import Feed
from worker.replay.filters import Filters
from worker.replay.sinks import DryRun
from worker.replay.topics import record_of_message

ITEMS = [item(number) for number in range(10)]
ALL = list(range(10))
SAMPLES = Path(__file__).parents[1] / "stream/samples"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_every_item_and_resumes_anywhere(form, tmp_path, monkeypatch):
    monkeypatch.setattr("worker.storage.backends.disk._NAMES_AT_ONCE", 2)
    source = form(tmp_path / "archive", ITEMS)
    assert listed(source) == ALL
    assert_resumes_anywhere(source)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_item_with_its_href_resolved(form, tmp_path):
    taken = []
    sink = DryRun()
    sink.take = lambda source, order: taken.append(json.loads(source.to_json()))
    list(
        Feed(sink, FETCHER, Filters(), ReplayCounts()).run(records(form(tmp_path, ITEMS[:2])), None)
    )
    href = Path(taken[1]["assets"]["pan"]["href"])
    assert href.relative_to(tmp_path).name == "1.tif"
    assert taken[1] | {"assets": ITEMS[1]["assets"], "links": []} == ITEMS[1]


@pytest.mark.parametrize("form", [archives.catalog, archives.lines, archives.geoparquet])
def test_an_archive_that_changed_before_the_cursor_is_read_again(form, tmp_path):
    cursor = list(records(form(tmp_path / "archive", ITEMS)))[5].cursor
    shutil.rmtree(tmp_path / "archive")
    changed = form(tmp_path / "archive", [item(20), *ITEMS])
    if form is archives.catalog:
        archives.write(
            changed, {"type": "Catalog", "links": json.loads(changed.read_text())["links"][::-1]}
        )
    assert len(list(records(changed, cursor))) == 11


def test_an_s3_prefix_and_the_files_in_it(s3, tmp_path, monkeypatch):
    for name, value in s3.env.items():
        monkeypatch.setenv(name, value)
    archives.catalog(tmp_path, ITEMS[:6])
    archives.lines(tmp_path / "more", ITEMS[6:8])
    archives.geoparquet(tmp_path / "rest", ITEMS[8:])
    for file in tmp_path.rglob("*.*"):
        s3.put(f"archive/{file.relative_to(tmp_path)}", file.read_bytes())
    s3.put("archive-2/other.json", json.dumps(item(30)).encode())

    prefix = f"s3://{s3.bucket}/archive"
    assert listed(prefix) == listed(f"{prefix}/") == ALL
    assert listed(f"{prefix}/catalog.json") == ALL[:6]
    assert listed(f"{prefix}/rest/items.parquet") == [8, 9]
    assert_resumes_anywhere(prefix)
    typo = replay(f"{prefix}-typo/", "--dry-run")
    assert (typo.exit_code, "nothing there" in typo.stderr) == (1, True)


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_stac_api_is_paged_past_an_empty_page_and_given_the_filters(method):
    with archives.stac_api(ITEMS, method) as api:
        filters = "--collection", "odd", "--since", "2024-01-03", "--bbox", "0,0,8,1"
        assert listed(api.url, *filters) == [3, 5, 7]
        assert api.queries[0].keys() == {"limit", "bbox", "datetime", "collections"}
        assert listed(f"{api.url}collections/all") == listed(f"{api.url}search?ids=x") == ALL
        assert_resumes_anywhere(api.url)
        api.broken_page = 3
        broken = replay(api.url, "--dry-run")
        assert (broken.exit_code, numbers(broken)) == (1, ALL[:6])


@pytest.mark.parametrize(
    ("filters", "wanted"),
    [
        (["--since", "2024-01-03", "--until", "2024-01-05"], [2, 3, 4]),
        (["--until", "2024-01-02T10:30:00+01:00"], [0]),
        (["--bbox", "2.05,-1,4,1"], [2, 3, 4]),
        (["--bbox", "8.5,-1,0.5,1"], [0, 9]),
        (["--collection", "odd", "--collection", "other"], [1, 3, 5, 7, 9]),
    ],
)
def test_filters(filters, wanted, tmp_path):
    assert listed(archives.lines(tmp_path, ITEMS), *filters) == wanted


def test_a_filter_does_not_hide_an_item_that_it_cannot_judge(tmp_path):
    vague = item(0) | {"properties": {"datetime": "spring"}, "geometry": None, "bbox": None}
    assert listed(
        archives.lines(tmp_path, [vague]), "--since", "2030-01-01", "--bbox", "5,5,6,6"
    ) == [0]


@pytest.mark.parametrize(
    "arguments",
    [
        ["--since", "yesterday"],
        ["--since", "2024-02-01", "--until", "2024-01-01"],
        ["--bbox", "1,2,3"],
        ["--bbox", "0,nan,1,1"],
        ["--rate", "0"],
        ["--offsets", "5:9"],
        ["--out", "results"],
    ],
)
def test_a_flag_that_cannot_be_followed_is_a_usage_error(arguments, tmp_path):
    assert replay(tmp_path, "--dry-run", *arguments).exit_code == 2


def test_every_bad_record_is_reported_and_the_rest_go_on(tmp_path, monkeypatch):
    monkeypatch.setenv("ROOFTRACE_MAX_MESSAGE_BYTES", "2000")
    good = [json.dumps(each).encode() for each in ITEMS]
    odd = [b"{cut", b'{"id": "\xe9"}', b"x" * 5000, b""]
    (tmp_path / "a.ndjson").write_bytes(b"\n".join([good[0], *odd, good[1]]))
    (tmp_path / "b.json").write_bytes(good[2][:50])
    (tmp_path / "c.parquet").write_bytes(
        archives.geoparquet(tmp_path, ITEMS[3:4]).read_bytes()[:-9]
    )
    (tmp_path / "d.ndjson.gz").write_bytes(
        archives.packed_lines(tmp_path, ITEMS[4:6]).read_bytes()[:30]
    )
    (tmp_path / "e.json").symlink_to("gone")
    (tmp_path / "loop").symlink_to(tmp_path)
    archives.write(tmp_path / "notes.json", {"url": "https://never.invalid/"})

    done = replay(tmp_path, "--dry-run")
    assert (done.exit_code, numbers(done)) == (1, [0, 1, 4, 5, 3])
    *lines, summary = done.stderr.replace(f"{tmp_path}/", "").splitlines()
    assert [line.split(": ")[:2] for line in lines] == [
        *(["bad", f"a.ndjson line {number}"] for number in (2, 3, 4)),
        *(["bad", name] for name in ("b.json", "c.parquet", "d.ndjson.gz", "e.json")),
        ["skipped", "notes.json"],
    ]
    assert summary == "5 listed, 0 filtered out, 1 skipped, 7 bad."


def test_a_catalog_reports_what_it_cannot_reach(tmp_path):
    source = archives.catalog(tmp_path, ITEMS)
    (tmp_path / "000/00001.json").unlink()
    (tmp_path / "001/collection.json").write_text("{")
    done = replay(source, "--dry-run")
    assert (done.exit_code, numbers(done)) == (1, [0, 2, 3, 8, 9])
    assert "00001.json" in done.stderr
    assert "001/collection.json" in done.stderr


def test_local_needs_no_broker_and_its_checkpoint_is_for_that_work_alone(
    tmp_path, validate, monkeypatch
):
    monkeypatch.setenv("ROOFTRACE_METHOD", "igv")
    (tmp_path / "pan.tif").write_bytes(scenes.pixels())
    items = [scenes.scene().item(name, f"{name}.tif") for name in ("absent", "pan")]
    checkpoint = tmp_path / "checkpoint.json"
    command = archives.lines(tmp_path, items), "--local", "--out", tmp_path / "out", "--checkpoint"

    done = replay(*command, checkpoint)
    result = json.loads(done.stdout)
    assert (done.exit_code, scenes.source_ids([result])) == (1, ["pan"])
    assert Path(result["assets"]["footprints"]["href"]).is_relative_to(tmp_path / "out")
    assert "(absent): missing_asset" in done.stderr
    validate(json.loads(checkpoint.read_text()), "checkpoint.json")
    assert replay(*command, checkpoint).stdout == ""
    assert "another filter" in replay(*command, checkpoint, "--since", "2020-01-01").stderr
    assert "not a replay's checkpoint" in replay(*command, tmp_path / "pan.tif").stderr
    assert (tmp_path / "pan.tif").read_bytes() == scenes.pixels()


def test_an_outage_stops_a_local_replay_before_the_item(tmp_path, monkeypatch):
    monkeypatch.setenv("ROOFTRACE_METHOD", "igv")
    (tmp_path / "pan.tif").write_bytes(scenes.pixels())
    source = archives.lines(tmp_path, [scenes.scene().item("scene", "pan.tif")])
    command = source, "--local", "--out", tmp_path / "out", "--checkpoint", tmp_path / "checkpoint"
    (tmp_path / "out").write_text("a file is in the way")
    assert "stopped: cannot store" in replay(*command).stderr
    (tmp_path / "out").unlink()
    assert scenes.source_ids([json.loads(replay(*command).stdout)]) == ["scene"]


@pytest.mark.parametrize("form", [archives.lines, archives.geoparquet])
def test_records_are_not_held(form, tmp_path):
    reading = records(form(tmp_path, [item(number % 100) for number in range(3000)]))
    assert sum(1 for _ in islice(reading, 1000)) == 1000
    tracemalloc.start()
    count = sum(1 for _ in islice(reading, 1000))
    held = tracemalloc.get_traced_memory()[0]
    count += sum(1 for _ in islice(reading, 768))
    more = tracemalloc.get_traced_memory()[0] - held
    tracemalloc.stop()
    assert count == 1768
    assert more < 768 * 50  # a record is ten times that


def test_once_ends_well_despite_a_bad_record_resumes_a_failure_and_never_repeats(
    tmp_path, monkeypatch, validate
):
    source, checkpoint, taken = archives.lines(tmp_path, ITEMS), tmp_path / "checkpoint.json", []
    source.write_text("not JSON\n" + source.read_text())
    command = source, "--local", "--out", tmp_path / "out", "--checkpoint", checkpoint

    def take(_sink, source, _options):
        taken.append(source.id)
        if len(taken) == 5:
            raise OutageError("output_store", "the store is down")

    monkeypatch.setattr("worker.replay.sinks.LocalRun.take", take)
    monkeypatch.setattr("worker.replay.feed._SAVE_SECONDS", -1)
    assert replay(*command, "--once").exit_code == 1
    done = replay(*command, "--once")
    assert (done.exit_code, len(taken), len(set(taken))) == (0, 11, 10)
    assert "Passed over 1 bad records" in done.stderr
    validate(json.loads(checkpoint.read_text()), "checkpoint.json")

    source.write_text(json.dumps(item(99)) + "\n" + source.read_text())
    again = replay(*command, "--once")
    assert (again.exit_code, len(taken)) == (0, 11)
    assert "has finished, with 10 processed" in again.stderr
    assert replay(*command).exit_code == 1


def test_a_version_1_checkpoint_is_still_resumed(tmp_path, validate):
    saved = json.loads((SAMPLES / "checkpoint-v1.json").read_text())
    validate(saved, "checkpoint.json")
    saved["replay"]["source"] = str(archives.lines(tmp_path, ITEMS))
    checkpoint = archives.write(tmp_path / "checkpoint.json", saved)
    arguments = saved["replay"]["source"], "--since", "2024-01-02", "--checkpoint", checkpoint
    assert listed(*arguments) == ALL[6:]
    archives.write(checkpoint, saved | {"version": 2})
    assert "later version" in replay(*arguments, "--dry-run").stderr


def test_a_version_1_dead_letter_is_still_replayed(validate):
    letter = json.loads((SAMPLES / "dead-letter-v1.json").read_text())
    validate(letter["headers"], "dead-letter.json")
    fields = headers.read((name, text.encode()) for name, text in letter["headers"].items())
    record = record_of_message("sample", letter["value"].encode(), fields, SETTINGS)
    entries = jobs.unwrap(record.message, SETTINGS)
    assert [entries[index].id for index in record.options.wanted(len(entries))] == ["second"]
    assert record.options.force
