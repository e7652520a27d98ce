"""The Python API and every command refuse the same arguments."""

import subprocess
import sys
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from worker.cli import app
from worker.cli.terminal import show_progress
from worker.inputs.arguments import Overrides, Period, parse_box

COMMANDS = {
    "detect": ["detect", "item.json", "--out", "out"],
    "export": ["export", "out", "all.gpkg"],
    "replay": ["replay", "items.ndjson", "--dry-run"],
}


def refusal(command, *flags):
    done = CliRunner().invoke(app, [*COMMANDS[command], *flags], env={"COLUMNS": "200"})
    assert done.exit_code == 2, done.output
    return done.stderr


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    "box", ["5,1,5,2", "180,1,-180,2", "1,2,3,2", "1,4,3,2", "1,2,3", "nan,1,2,3", "1,2,181,3"]
)
def test_every_command_refuses_a_box_that_holds_no_ground(command, box):
    assert "--bbox" in refusal(command, "--bbox", box)


@pytest.mark.parametrize(
    ("command", "flags", "said"),
    [
        ("detect", ["--sun-elevation", "40"], "--sun-elevation: it needs --sun-azimuth too"),
        ("detect", ["--sun-azimuth", "nan"], "--sun-azimuth: it must be from 0 to 360"),
        ("detect", ["--crs", "EPSG:4978"], "--crs: give a map's CRS"),
        ("detect", ["--datetime", "yesterday"], "--datetime: it is 'yesterday'"),
        ("export", ["--min-confidence", "nan"], "--min-confidence"),
        ("export", ["--until", "May"], "--until: write 'May' like"),
        ("export", ["--since", "0001-01-01T00:00+05:00"], "--since: write"),
        ("replay", ["--since", "2024-02-01", "--until", "2024-01-01"], "is after"),
        ("replay", ["--sent-since", "May"], "--sent-since: write 'May' like"),
    ],
)
def test_a_refusal_names_the_flag(command, flags, said):
    assert said in refusal(command, *flags)


def test_sound_arguments_are_taken_in_each_spelling():
    assert parse_box("179, -1, -179, 1e0") == (179, -1, -179, 1)
    for crs in (32611, "32611", "epsg:32611"):
        assert Overrides.parse(crs=crs).properties == {"proj:code": "EPSG:32611"}
    period = Period.parse("2024-05-31 02:00:00+02:00", "2024/05/31")
    assert period.since == datetime(2024, 5, 31, tzinfo=UTC)
    assert period.until == datetime(2024, 5, 31, 23, 59, 59, 999999, tzinfo=UTC)


def test_a_log_gets_a_line_at_each_tenth_however_large_the_steps(capsys):
    with show_progress("fit", "steps") as progress:
        for done in range(0, 1001, 8):
            progress(done, 1000)
    lines = capsys.readouterr().err.splitlines()
    assert (len(lines), lines[-1]) == (10, "fit: 1000 of 1000 steps")


def test_the_python_api_does_not_load_the_command_line():
    code = "import sys, rooftrace; print({'typer', 'worker.cli'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
