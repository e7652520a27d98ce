"""What a replay says when it finds nothing to do, and what it needs in order to run."""

import subprocess
import sys

import pytest

from tests.pipeline.buckets import cloud
from tests.replay import archives
from tests.replay.archives import item
from tests.replay.running import listed, replay

__all__ = ["cloud"]

ITEMS = [item(number) for number in range(6)]


def why(*arguments):
    done = replay(*arguments, "--dry-run")
    *_, reason, summary = done.stderr.splitlines()
    assert (reason.startswith("Nothing to do: "), summary.startswith("0 listed")) == (True, True)
    return reason.removeprefix("Nothing to do: ")


@pytest.mark.parametrize(
    ("form", "reason"),
    [
        (archives.catalog, "neither the catalog nor any of its children has an `item` link."),
        (archives.collection, "the file holds no Item."),
        (archives.lines, "the file holds no Item."),
        (archives.folder, "the folder is empty."),
    ],
)
def test_an_empty_archive(form, reason, tmp_path):
    assert why(form(tmp_path, [])) == reason


def test_a_folder_of_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("no imagery")
    assert "notes.txt" in why(tmp_path)
    archives.write(tmp_path / "notes.json", {"no": "imagery"})
    assert why(tmp_path) == "1 skipped or bad, for the reasons above."


def test_filters_that_leave_out_everything(tmp_path):
    filters = "--collection", "odd", "--since", "2024-01-03", "--bbox", "50,0,51,1"
    reason = why(archives.lines(tmp_path, ITEMS), *filters)
    assert reason == "--collection left out 3; --since left out 1; --bbox left out 2."


def test_a_replay_that_does_something_does_not_say_so(tmp_path):
    assert "Nothing" not in replay(archives.lines(tmp_path, ITEMS), "--dry-run").stderr


def test_a_prefix_and_a_finished_checkpoint_in_another_cloud(cloud, tmp_path):
    for file in archives.folder(tmp_path / "in", ITEMS).rglob("*.json"):
        cloud.put(f"in/{file.relative_to(tmp_path / 'in')}", file.read_bytes())
    assert listed(f"{cloud.url}/in") == list(range(6))
    command = f"{cloud.url}/in", "--local", "--out", tmp_path, "--checkpoint", f"{cloud.url}/saved"
    assert "6 filtered out" in replay(*command, "--collection", "other").stderr
    assert "saved is at the end. Delete it to start again." in why(
        *command, "--collection", "other"
    )


def test_kafka_is_not_imported_without_a_topic(tmp_path):
    code = "import sys; sys.modules['aiokafka'] = None; from worker.cli import main; main()"
    command = [sys.executable, "-c", code, "replay", archives.lines(tmp_path, ITEMS)]
    for flags in (["--dry-run"], ["--local", "--out", tmp_path, "--collection", "other"]):
        done = subprocess.run([*command, *flags], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
