"""What every kind of archive is read into, and how a reading is taken up again."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from worker.errors import PassingError, RooftraceError
from worker.replay import say
from worker.settings import Settings
from worker.storage import hrefs
from worker.stream.headers import Order

T = TypeVar("T")

Cursor: TypeAlias = Any
"""JSON that tells an archive's reader to go on after a record. None is the start."""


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
    order: Order = field(default_factory=Order)
    fault: RooftraceError | None = None
    """Why it could not be read, or is no Item. `message` is then what is left to keep of it."""
    share: float | None = None
    """How much of the archive has been read, where that is known."""


def unreadable(href: str, fault: RooftraceError) -> Record:
    """A pointer to it is kept: a worker either reads it after all, or makes it a dead letter."""
    return Record(label=hrefs.shown(href), message=json.dumps({"url": href}).encode(), fault=fault)


def patiently(attempt: Callable[[], T], settings: Settings) -> T:
    for failures in range(settings.max_attempts - 1):
        try:
            return attempt()
        except PassingError:
            time.sleep(min(settings.retry_seconds * 2**failures, 60))
    return attempt()


def resumed(
    read: Callable[[], Iterator[T]], name: Callable[[T], bytes], cursor: Cursor
) -> Iterator[tuple[T, Cursor]]:
    """What `read` gives after the cursor, each with its own.

    A cursor counts and digests all that came before it. If that has changed, counting would pass
    over things that were never sent, so the reading starts again.
    """
    things = _counted(read(), name)
    if cursor is not None:
        _, reached = next(islice(things, cursor["count"] - 1, None), (None, None))
        if reached != cursor:
            say("The archive has changed since the checkpoint: reading it from its start.")
            things = _counted(read(), name)
    yield from things


def _counted(things: Iterator[T], name: Callable[[T], bytes]) -> Iterator[tuple[T, Cursor]]:
    digest = hashlib.blake2b(digest_size=8)
    for count, thing in enumerate(things, 1):
        digest.update(name(thing) + b"\n")
        yield thing, {"count": count, "digest": digest.hexdigest()}
