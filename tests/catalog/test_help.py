import json
import subprocess
from pathlib import Path

import pytest

from worker.demo.service import ROOFTRACE, neutral_environment
from worker.pipeline import WARNINGS


@pytest.mark.parametrize("command", [[], ["export"], ["detect"]])
def test_h_is_help(rooftrace, command):
    assert rooftrace(*command, "-h").output == rooftrace(*command, "--help").output
    assert rooftrace(*command, "-h").exit_code == 0


def test_a_shell_can_complete_an_option():
    asked = {"_ROOFTRACE_COMPLETE": "complete_bash", "COMP_CWORD": "2"}
    env = neutral_environment() | asked | {"COMP_WORDS": "rooftrace export --min"}
    assert subprocess.check_output([ROOFTRACE], env=env, text=True).split() == ["--min-confidence"]


def test_a_misspelt_variable_is_told(rooftrace, history, tmp_path, monkeypatch):
    monkeypatch.setenv("ROOFTRACE_COLECTION", "roofs")
    done = rooftrace("export", history, tmp_path / "all.geojson")
    assert (done.exit_code, "ROOFTRACE_COLLECTION" in done.stderr) == (0, True)


def test_the_worker_tells_it_as_json():
    env = neutral_environment() | {"ROOFTRACE_COLECTION": "roofs", "ROOFTRACE_METHOD": "none"}
    done = subprocess.run([ROOFTRACE, "worker"], env=env, capture_output=True, text=True)
    events = [json.loads(line)["event"] for line in (done.stdout + done.stderr).splitlines()]
    assert events == ["unknown_setting", "cannot_run"]


@pytest.mark.parametrize("file", ["docs/results.md", "worker/viewer/static/text.js"])
def test_every_warning_is_explained(file):
    text = (Path(__file__).parents[2] / file).read_text()
    assert [code for code in WARNINGS if code not in text] == []
