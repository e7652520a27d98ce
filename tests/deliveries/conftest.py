import json
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from tests.pipeline import scenes
from tests.pipeline.conftest import (
    dead_url,
    no_network,
    pan,
    plain_environment,
    planned,
    process,
    run,
    use_method,
    web,
)
from worker import cli

__all__ = [
    "dead_url",
    "no_network",
    "pan",
    "plain_environment",
    "planned",
    "process",
    "run",
    "use_method",
    "web",
]


@pytest.fixture
def rooftrace(tmp_path, monkeypatch, use_method):
    """Runs a command in the test's folder. Keywords are settings."""
    monkeypatch.chdir(tmp_path)
    use_method(scenes.BRIGHT)

    def invoke(*words, stdin=None, **settings):
        env = {f"ROOFTRACE_{name.upper()}": str(value) for name, value in settings.items()}
        env = {"ROOFTRACE_METHOD": "igv", "ROOFTRACE_OUTPUT_URL": str(tmp_path / "out")} | env
        words = list(map(str, words))
        outcome = CliRunner().invoke(cli.app, words, stdin, env, catch_exceptions=False)
        lines = [json.loads(line) for line in outcome.stdout.splitlines()]
        return SimpleNamespace(code=outcome.exit_code, said=outcome.stderr, lines=lines)

    return invoke


@pytest.fixture
def detect(rooftrace):
    """The only result of a `detect` that succeeds, in the form that `assert_finds` takes."""

    def only(*words, **settings):
        outcome = rooftrace("detect", *words, **settings)
        assert (outcome.code, len(outcome.lines)) == (0, 1), outcome.said
        stated = outcome.lines[0]["properties"]
        return SimpleNamespace(
            item=outcome.lines[0],
            stated=stated,
            building_count=stated["rooftrace:building_count"],
            warnings=stated["rooftrace:warnings"],
        )

    return only
