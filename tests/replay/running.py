"""`rooftrace replay`, run in the test's own process."""

import json
import signal

from typer.testing import CliRunner

from worker.cli import app


def replay(*arguments):
    handler = signal.getsignal(signal.SIGTERM)
    done = CliRunner().invoke(app, ["replay", *map(str, arguments)], catch_exceptions=False)
    signal.signal(signal.SIGTERM, handler)
    return done


def numbers(done):
    return [int(json.loads(line)["id"].split("-")[1]) for line in done.stdout.splitlines()]


def listed(*arguments):
    done = replay(*arguments, "--dry-run")
    assert done.exit_code == 0, done.stderr
    return numbers(done)
