"""The interface of disks and buckets. A store says what failed, and not whose fault it is."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import IO, Protocol

from worker.common.text import redact
from worker.storage.blob import CHUNK_BYTES, ByteRange

PROBE_KEY = "rooftrace-probe"
BODY_ATTEMPTS = 3
"""How often a body that breaks off is asked for. The libraries retry only the request."""
BUSY = (408, 429, *range(500, 600))
"""The HTTP statuses with which a server blames itself."""


class Cause(Enum):
    NO_OBJECT = auto()
    NO_BUCKET = auto()
    FORBIDDEN = auto()
    CREDENTIALS = auto()
    """Our credentials are missing, wrong or out of date."""
    BUSY = auto()
    """The store blames itself, or broke off its answer."""
    NO_ANSWER = auto()
    BAD_KEY = auto()
    """A key has a part that is empty, "." or "..", which obstore does not take."""
    NO_RANGES = auto()
    """The store sends this object only whole, and of unknown length."""
    OTHER = auto()


class StoreError(Exception):
    def __init__(self, cause: Cause, why: object) -> None:
        super().__init__(redact(str(why)))
        self.cause = cause
        self.is_outage = cause in (Cause.BUSY, Cause.CREDENTIALS, Cause.NO_ANSWER)


@dataclass(frozen=True)
class Entry:
    """A file in a listing, or a subfolder if its key ends in "/"."""

    key: str
    """Its path from the folder that was listed."""
    href: str
    size: int = 0
    modified: float = 0
    """Seconds since 1970."""


class Store(Protocol):
    """A disk or a bucket. Each method may raise `StoreError`. A folder's href ends in "/"."""

    def read(self, href: str) -> bytes: ...

    def size(self, href: str) -> int: ...

    def write(self, href: str, file: Path, media_type: str) -> None:
        """Stores a file, which appears whole or not at all."""

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        """Lists the files at any depth, in name order, from the key `start` on."""

    def children(self, folder: str) -> Iterator[Entry]:
        """Lists a folder's own files and its subfolders."""

    def remove(self, folder: str) -> None: ...


class BucketStore(Store, Protocol):
    def read_range(self, href: str, start: int, stop: int) -> ByteRange: ...

    def first(self, href: str, download_limit: int) -> ByteRange | IO[bytes]:
        """Fetches the first chunk or, if the object has no ranges, all into a scratch file."""
        return self.read_range(href, 0, CHUNK_BYTES)

    def is_down(self, href: str, error: StoreError, *, is_ours: bool) -> bool:
        """Whether the whole store fails, judged by a request for something that no message chose.

        `is_ours` says that the operator named this bucket, and not only its scheme.
        """


def file_stamps(*paths: str) -> tuple[object, ...]:
    """Returns a value that changes when one of these files of credentials is renewed."""
    stamps = []
    for path in paths:
        with suppress(OSError):
            facts = os.stat(os.path.expanduser(path))  # noqa: PTH111, PTH116  (called per request)
            stamps.append((path, facts.st_ino, facts.st_size, facts.st_mtime_ns))
    return tuple(stamps)


def top_level(entries: Iterable[Entry], href_of: Callable[[str], str]) -> Iterator[Entry]:
    """Reduces a listing at any depth to the folder's own files and its subfolders."""
    subfolders = set()
    for entry in entries:
        name, slash, _ = entry.key.partition("/")
        if not slash:
            yield entry
        elif name not in subfolders:
            subfolders.add(name)
            yield Entry(f"{name}/", href_of(f"{name}/"))
