"""Each kind of bucket as a fixture, and policies to put in front of S3."""

import os
import uuid

import pytest

FIXTURES = {"s3": "s3", "gs": "gcs", "az": "azurite"}


def use(env, monkeypatch):
    """Only these variables lead to their cloud: none of the developer's own is left."""
    clouds = tuple({name.partition("_")[0] + "_" for name in env} - {"AWS_"})
    for name in [name for name in os.environ if name.startswith(clouds)]:
        monkeypatch.delenv(name)
    for name, value in env.items():
        monkeypatch.setenv(name, value)


class Prefix:
    """A folder of one test's own in a store that all share."""

    def __init__(self, kind, request, monkeypatch):
        self.store, self.key = request.getfixturevalue(FIXTURES[kind]), uuid.uuid4().hex
        self.url = f"{kind}://{self.store.bucket}/{self.key}"
        use(self.store.env, monkeypatch)

    def put(self, key, body=b"x"):
        return self.store.put(f"{self.key}/{key}", body)


class Directory:
    def __init__(self, path):
        self.path, self.url = path, str(path)

    def put(self, key, body=b"x"):
        (self.path / key).parent.mkdir(parents=True, exist_ok=True)
        (self.path / key).write_bytes(body)
        return str(self.path / key)


@pytest.fixture(params=["gs", "az"])
def cloud(request, monkeypatch):
    return Prefix(request.param, request, monkeypatch)


@pytest.fixture(params=["file", "s3", "gs", "az"])
def folder(request, monkeypatch, tmp_path):
    if request.param == "file":
        return Directory(tmp_path / "folder")
    return Prefix(request.param, request, monkeypatch)


def s3_error(status, code):
    return status, f"<Error><Code>{code}</Code></Error>".encode()


def use_chunks_of(size, monkeypatch):
    """Makes remote reads work in small chunks, so that a small file takes many requests."""
    chunked = ("backends.store", "ranges.cache", "ranges.remote", "zip.inflate", "zip.members")
    for module in (*chunked, "web"):
        monkeypatch.setattr(f"worker.storage.{module}.CHUNK_BYTES", size)
