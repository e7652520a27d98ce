import os
import socket
from contextlib import closing

import pytest

from detector.types import Method
from tests.pipeline import scenes
from tests.pipeline.web import Web
from worker import pipeline
from worker.pipeline.plan import open_plan


@pytest.fixture(scope="session")
def dead_url():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch, dead_url):
    """No setting, credential or proxy of the developer's own reaches a test."""
    for name in list(os.environ):
        if name.startswith(("ROOFTRACE_", "AWS_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL", dead_url)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setattr("botocore.retries.standard.ExponentialBackoff.delay_amount", lambda *_: 0)
    monkeypatch.setattr("urllib3.Retry.get_backoff_time", lambda _: 0)


@pytest.fixture
def no_network(monkeypatch):
    """Fails the test even if the code under test swallows the refusal."""
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("the network is blocked")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    yield
    assert not attempts


@pytest.fixture
def use_method(monkeypatch):
    return lambda method: monkeypatch.setattr("worker.pipeline.plan.load_method", lambda _: method)


@pytest.fixture
def tiles(use_method):
    """The tiles that reach the detector."""
    seen = []
    use_method(Method(find=lambda tile: seen.append(tile) or [], reads_colour=True))
    return seen


def _source_and_settings(folder, item, values):
    usual = {"output_url": str(folder / "out"), "allowed_prefixes": ("file://", "s3://")}
    settings = scenes.settings(**usual | {"method": "igv", "threads": 1} | values)
    message = scenes.as_bytes(item or scenes.item())
    (source,) = pipeline.sources_in(message, settings, base=str(folder / "item.json"))
    return source, settings


@pytest.fixture
def process(tmp_path):
    """Processes an item that lies in the test's folder."""

    def run(item=None, *, force=False, **values):
        return pipeline.process(*_source_and_settings(tmp_path, item, values), force=force)

    return run


@pytest.fixture
def planned(tmp_path):
    """Like `process`, but only opens the item's plan."""
    return lambda item=None, **values: open_plan(*_source_and_settings(tmp_path, item, values))


@pytest.fixture
def samples(planned):
    """All of an item's pixels on its grid, before any contrast."""

    def read(item=None, **values):
        with planned(item, **values) as plan:
            return plan.scene.pixels.read(*plan.scene.window.slices)

    return read


@pytest.fixture
def run(process, use_method):
    """Like `process`, with a method that finds exactly what is bright."""
    use_method(scenes.BRIGHT)
    return process


@pytest.fixture
def pan(tmp_path):
    return scenes.write(tmp_path / "pan.tif")


@pytest.fixture
def web():
    with closing(Web()) as server:
        yield server


@pytest.fixture
def other_web():
    with closing(Web()) as server:
        yield server


@pytest.fixture
def mock_s3(web, monkeypatch):
    """For faults that a real store cannot be asked to have."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", web.url)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "tester")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "loopback-only-secret")
    return web


@pytest.fixture
def real_s3(s3, monkeypatch):
    for name, value in s3.env.items():
        monkeypatch.setenv(name, value)
    return s3
