"""`rooftrace replay`, run in the test's own process."""

import json
import signal

from typer.testing import CliRunner

from worker.cli import app
from worker.replay.archive import Archive
from worker.replay.filters import Filters, TopicRange
from worker.replay.records import Fetcher
from worker.settings import Settings
from worker.storage import Access

SETTINGS = Settings(allowed_prefixes="file://,http://,s3://,gs://,az://")
FETCHER = Fetcher(SETTINGS, Access.for_message(SETTINGS))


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


def records(source, cursor=None):
    return Archive.named(str(source), SETTINGS, Filters(), TopicRange()).records(FETCHER, cursor)


def assert_resumes_anywhere(source):
    whole = list(records(source))
    for index, record in enumerate(whole):
        rest = records(source, json.loads(json.dumps(record.cursor)))
        items = [each.message for each in rest if not each.fault]
        assert items == [each.message for each in whole[index + 1 :] if not each.fault]
