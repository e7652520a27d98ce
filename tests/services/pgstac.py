"""A real STAC API on loopback: stac-fastapi over pgstac, in a PostgreSQL of its own.

def test_a_search(pgstac):
    pgstac.load("scenes", items)
    assert pgstac.request("GET", "search?collections=scenes")["features"]
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import urllib3

from tests.absent import absent
from worker.demo.servers import LOOPBACK, Server, ServerError, free_port

HOW_TO_GET_POSTGRES = (
    "pgstac needs PostgreSQL with PostGIS: "
    "`apt-get install postgresql-15 postgresql-15-postgis-3 postgresql-15-postgis-3-scripts`"
)
# PostgreSQL refuses to run as root.
_IS_ROOT = os.geteuid() == 0
_AS_POSTGRES = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"] * _IS_ROOT
_WHOLE_WORLD = {
    "spatial": {"bbox": [[-180, -90, 180, 90]]},
    "temporal": {"interval": [[None, None]]},
}


@pytest.fixture(scope="session")
def pgstac(tmp_path_factory):
    """One API for the whole session, so each test keeps to collections of its own."""
    if _programs() is None:
        absent(HOW_TO_GET_POSTGRES)
    logs = tmp_path_factory.mktemp("pgstac")
    with _database(logs) as env:
        _run([sys.executable, "-m", "pypgstac.pypgstac", "migrate", f"--dsn={_dsn(env)}"], env)
        with StacApi(env, logs) as api:
            yield api


@pytest.fixture
def postgis(tmp_path_factory):
    """The variables that lead `psql` to an empty database which can have PostGIS."""
    if _programs() is None:
        absent(HOW_TO_GET_POSTGRES)
    with _database(tmp_path_factory.mktemp("postgis")) as env:
        yield env


class StacApi(Server):
    """`url` is the landing page. It takes writes. `dsn` leads pypgstac to its database."""

    def __init__(self, database_env, logs):
        port = free_port()
        self.url = f"http://{LOOPBACK}:{port}/"
        self.dsn = _dsn(database_env)
        app = ["stac_fastapi.pgstac.app:create_app", "--factory"]
        command = [sys.executable, "-m", "uvicorn", *app, f"--host={LOOPBACK}", f"--port={port}"]
        env = database_env | {"ENABLE_TRANSACTIONS_EXTENSIONS": "true"}
        super().__init__(command, env, logs / "stac-api.log", self._answers)

    def request(self, method, path, body=None):
        """The JSON that it answers with. A refusal fails the test."""
        reply = urllib3.request(method, self.url + path, json=body, retries=False, timeout=120)
        assert reply.status < 300, f"{method} {path}: {reply.status} {reply.data.decode()}"
        return reply.json() if reply.data else None

    def load(self, collection, items):
        """Makes a collection with this id, and puts the items in it."""
        described = {"description": collection, "license": "other", "extent": _WHOLE_WORLD}
        head = {"type": "Collection", "stac_version": "1.1.0", "id": collection, "links": []}
        self.request("POST", "collections", head | described)
        features = [item | {"collection": collection} for item in items]
        if features:
            body = {"type": "FeatureCollection", "features": features}
            self.request("POST", f"collections/{collection}/items", body)

    def _answers(self):
        try:
            return urllib3.request("GET", self.url, retries=False, timeout=60).status == 200
        except urllib3.exceptions.HTTPError:
            return False


@contextmanager
def _database(logs):
    """Gives the variables that lead to it. Only its owner can enter pytest's own folders."""
    login = {"PGUSER": "postgres", "PGPASSWORD": "unused", "PGDATABASE": "postgres"}
    env = login | {"PGHOST": LOOPBACK, "PGPORT": str(free_port()), "PATH": os.environ["PATH"]}
    with tempfile.TemporaryDirectory(prefix="pgstac-") as data:
        if _IS_ROOT:
            shutil.chown(data, "postgres")
        options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync"]
        _run([*_AS_POSTGRES, _programs() / "initdb", data, *options], env)
        with _Postgres(data, env, logs):
            yield env


class _Postgres(Server):
    def __init__(self, data, env, logs):
        options = [
            f"listen_addresses={LOOPBACK}",
            "unix_socket_directories=",
            "fsync=off",
            "jit=off",
        ]
        command = [_programs() / "postgres", "-D", data, *(f"--{each}" for each in options)]
        super().__init__([*_AS_POSTGRES, *command], env, logs / "postgres.log", self._answers)

    def kill(self):
        """SIGKILL would leave its children and its shared memory behind."""
        if self.running:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()
        return super().kill()

    def _answers(self):
        return subprocess.run([_programs() / "pg_isready", "-q"], env=self._env).returncode == 0


def _programs():
    """The folder of a PostgreSQL that has PostGIS."""
    for control in Path("/usr/share/postgresql").glob("*/extension/postgis.control"):
        return Path("/usr/lib/postgresql", control.parents[1].name, "bin")
    return None


def _dsn(env):
    return "postgresql://{PGUSER}:{PGPASSWORD}@{PGHOST}:{PGPORT}/{PGDATABASE}".format(**env)


def _run(command, env):
    done = subprocess.run(command, env=env, cwd="/", capture_output=True, text=True)
    if done.returncode:
        raise ServerError(f"{command} failed:\n{done.stdout}{done.stderr}")
