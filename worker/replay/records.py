"""What every kind of archive is read into, and how reading it is resumed."""

import hashlib
import json
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from worker.common.errors import RooftraceError, TransientError
from worker.inputs.stac.source import Source
from worker.kafka.headers import ReplayOptions
from worker.pipeline import jobs
from worker.replay import report
from worker.settings import Settings
from worker.storage import Access, Reader, hrefs

T = TypeVar("T")

Cursor: TypeAlias = Any
"""JSON that tells an archive's reader to go on after a record. None is the start."""

Records: TypeAlias = Generator["Record", None, str]
"""What a reader gives. It returns the reason to tell the user, in case it gave nothing."""


@dataclass(frozen=True)
class Fetcher:
    """Reads an archive with the access that its source was given, and retries passing faults."""

    settings: Settings
    access: Access

    def reader(self, cache_bytes: int | None = None) -> Reader:
        return Reader(self.settings, self.access, cache_bytes=cache_bytes)

    def retry(self, attempt: Callable[[], T]) -> T:
        return with_retries(attempt, self.settings)


@dataclass(frozen=True, kw_only=True)
class Record:
    label: str
    """Where it lies, for people."""
    message: bytes | None
    cursor: Cursor = None
    location: str | None = None
    """Its own href, when it is a whole file."""
    folder: str | None = None
    """Where its relative hrefs start, when it is a part of a file and has no self link."""
    options: ReplayOptions = field(default_factory=ReplayOptions)
    fault: RooftraceError | None = None
    """Why it could not be read, or is no Item. `message` is then what is left to keep of it."""
    share: float | None = None
    """How much of the archive has been read, where that is known."""

    def entries(self, fetcher: Fetcher) -> list[Source | RooftraceError]:
        """Give each item in it, or that item's fault."""
        if self.fault:
            return [self.fault]
        settings, access = fetcher.settings, fetcher.access
        return jobs.unwrap(self.message, settings, self.location, access=access, folder=self.folder)


def unreadable(href: str, fault: RooftraceError) -> Record:
    """Make a record that points to a file, for a worker to read after all or to dead-letter."""
    return Record(label=hrefs.shown(href), message=json.dumps({"url": href}).encode(), fault=fault)


def with_retries(attempt: Callable[[], T], settings: Settings) -> T:
    for failures in range(settings.max_attempts - 1):
        try:
            return attempt()
        except TransientError:
            time.sleep(min(settings.retry_seconds * 2**failures, 60))
    return attempt()


def resumed(
    read: Callable[[], Iterator[T]], name: Callable[[T], bytes], cursor: Cursor
) -> Iterator[tuple[T, Cursor]]:
    """Yield what `read` gives after the cursor, each with its own cursor.

    A cursor counts and digests all that came before it. If that has changed, counting would pass
    over records that were never sent, so the reading starts again.
    """
    values = _counted(read(), name)
    if cursor is not None:
        _, reached = next(islice(values, cursor["count"] - 1, None), (None, None))
        if reached != cursor:
            report("The archive has changed since the checkpoint: reading it from its start.")
            values = _counted(read(), name)
    yield from values


def _counted(values: Iterator[T], name: Callable[[T], bytes]) -> Iterator[tuple[T, Cursor]]:
    digest = hashlib.blake2b(digest_size=8)
    for count, value in enumerate(values, 1):
        digest.update(name(value) + b"\n")
        yield value, {"count": count, "digest": digest.hexdigest()}
