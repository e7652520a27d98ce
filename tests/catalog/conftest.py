import shutil
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

from tests.catalog import maps, outputs
from tests.pipeline.conftest import dead_url, plain_environment, real_s3, web
from worker.api.changes import compare
from worker.cli import app

__all__ = ["dead_url", "plain_environment", "real_s3", "web"]

_LOAD_METHOD = "worker.pipeline.plan.load_method"


@pytest.fixture
def graded(monkeypatch):
    monkeypatch.setattr(_LOAD_METHOD, lambda _: outputs.GRADED)


def _graded_output(make, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_LOAD_METHOD, lambda _: outputs.GRADED)
        make(folder)
    return folder / "out"


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    """An output of `outputs.CURRENT`, with its scenes beside it. No test may change it."""
    return _graded_output(outputs.make_history, tmp_path_factory.mktemp("history"))


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    """An output of `maps.make_world`. No test may change it."""
    return _graded_output(maps.make_world, tmp_path_factory.mktemp("world"))


@pytest.fixture(scope="session")
def compared(world):
    """The output of `compare` on two of the world's results, which lie outside it."""
    sides = [next(world.glob(f"fire_{side}-*")) for side in ("before", "after")]
    compare(*sides, out=world.with_name("compared"))
    return world.with_name("compared")


@pytest.fixture
def serve():
    with ExitStack() as held:
        yield lambda results: maps.Client(held.enter_context(maps.serving(results)))


@pytest.fixture
def copy(history, tmp_path):
    return shutil.copytree(history, tmp_path / "copy")


@pytest.fixture
def rooftrace(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
