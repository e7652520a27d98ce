"""Replay of deliveries and plain rasters."""

import json
from pathlib import Path

import pytest

from tests.deliveries import orders
from tests.pipeline.buckets import folder
from tests.replay import archives
from tests.replay.running import assert_resumes_anywhere, records, replay

__all__ = ["folder"]

ALL = ["loose", "mosaic-a", orders.AIRBUS, orders.MAXAR, "z"]


def ids(*arguments, exit_code=0):
    done = replay(*arguments, "--dry-run")
    assert done.exit_code == exit_code, done.stderr
    return [json.loads(line)["id"] for line in done.stdout.splitlines()]


def empty_files(root, *names):
    """A dry run reads no pixels."""
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A zip, a delivery's folder, and plain rasters with a subfolder between their names."""
    root = tmp_path_factory.mktemp("archive")
    orders.maxar(root / "maxar", split=2)
    orders.zipped(orders.airbus(tmp_path_factory.mktemp("airbus")), root / "airbus.zip")
    empty_files(root, "mosaic-a_R1C1.tif", "mosaic-a_R1C1/loose.tif", "mosaic-a_R1C2.tif", "z.jp2")
    return root


def test_each_scene_of_a_folder_or_prefix_comes_once(archive, folder):
    for file in filter(Path.is_file, archive.rglob("*")):
        folder.put(str(file.relative_to(archive)), file.read_bytes())
    assert sorted(ids(folder.url)) == sorted(ALL)
    assert_resumes_anywhere(folder.url)


def test_one_file_of_a_delivery(archive):
    assert ids(archive / "airbus.zip") == [orders.AIRBUS]
    for pattern in ("*.IMD", "*.TIF"):
        assert ids(next((archive / "maxar").rglob(pattern))) == [orders.MAXAR]
    assert ids(archive / "z.jp2") == ["z"]
    assert ids(archive / "misspelt.tif", exit_code=1) == []


def test_the_vendors_time_is_filtered_on_and_a_plain_raster_passes(archive):
    assert sorted(ids(archive, "--since", "2016-01-01")) == ["loose", "mosaic-a", "z"]


def test_a_raster_that_an_item_names_is_not_done_twice(tmp_path):
    hrefs = ["../data/0.tif", "https://cdn.test/data/1.tif?sig=a", "s3://elsewhere/x/2.tif"]
    items = [archives.item(n) | {"assets": {"pan": {"href": href}}} for n, href in enumerate(hrefs)]
    archives.lines(tmp_path / "items", items)
    empty_files(tmp_path, "data/0.tif", "data/1.tif", "items/2.tif", "items/new.tif", "more/0.tif")
    assert ids(tmp_path) == ["item-0", "item-1", "item-2", "new", "0"]
    assert "3 scenes were left to the Items" in replay(tmp_path, "--dry-run").stderr
    assert_resumes_anywhere(tmp_path)


def test_what_is_damaged_or_too_large_is_reported_and_the_rest_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr("worker.replay.imagery._MOST_IN_A_FOLDER", 2)
    empty_files(tmp_path, "cut.zip", "good.tif", "many/a.tif", "many/b.tif", "many/c.tif")
    done = replay(tmp_path, "--dry-run")
    *lines, summary = done.stderr.replace(f"{tmp_path}/", "").splitlines()
    assert [line.split(": ")[1:3] for line in lines] == [
        ["cut.zip", "corrupt_raster"],
        ["many/", "too_large"],
    ]
    assert (done.exit_code, summary) == (1, "1 listed, 0 filtered out, 0 skipped, 2 bad.")


def test_a_new_folder_with_the_same_file_names_is_not_taken_for_done(tmp_path):
    empty_files(tmp_path, "b/pan.tif")
    [record] = records(tmp_path)
    empty_files(tmp_path, "a/pan.tif")
    assert len(list(records(tmp_path, record.cursor))) == 2


def test_a_stored_checkpoint_among_imagery_is_still_resumed(tmp_path, validate):
    saved = json.loads((Path(__file__).parent / "checkpoint-v1-imagery.json").read_text())
    validate(saved, "checkpoint.json")
    empty_files(tmp_path / "in", "a/0.tif", "b/1.tif", "b/2.tif", "c/3.tif")
    saved["replay"]["source"] = str(tmp_path / "in")
    checkpoint = archives.write(tmp_path / "checkpoint.json", saved)
    assert ids(tmp_path / "in", "--checkpoint", checkpoint) == ["2", "3"]


def test_a_zip_in_a_bucket_goes_through_the_topic_to_a_result(stack, tmp_path):
    order = orders.zipped(orders.maxar(tmp_path / "order", split=2))
    stack.s3.put(f"{stack.name}-orders/order.zip", order.read_bytes())
    stack.start_worker(method="igv")
    assert stack.run("replay", f"s3://{stack.s3.bucket}/{stack.name}-orders").returncode == 0
    [result] = stack.results(1)
    assert result["properties"]["rooftrace:source_id"] == orders.MAXAR
    assert result["properties"]["datetime"].startswith("2015-10-22T18:36:56")
