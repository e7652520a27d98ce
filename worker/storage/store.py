"""What disks and buckets have in common. A store says what failed, and not whose fault it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Protocol

from worker.common.text import redact
from worker.storage.blob import ByteRange

PROBE_KEY = "rooftrace-probe"


class Cause(Enum):
    NO_OBJECT = auto()
    NO_BUCKET = auto()
    FORBIDDEN = auto()
    CREDENTIALS = auto()
    """Ours are missing, wrong or out of date."""
    BUSY = auto()
    """The store blames itself, or broke off its answer."""
    NO_ANSWER = auto()
    OTHER = auto()


class StoreError(Exception):
    def __init__(self, cause: Cause, why: object) -> None:
        super().__init__(redact(str(why)))
        self.cause = cause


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
    """Each method raises `StoreError`. A folder's href ends in "/"."""

    def read(self, href: str) -> bytes: ...

    def size(self, href: str) -> int: ...

    def write(self, href: str, file: Path, media_type: str) -> None:
        """The object appears whole or not at all."""

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        """The files at any depth, in name order, from the key `start` on."""

    def children(self, folder: str) -> Iterator[Entry]:
        """Its own files, and its subfolders."""

    def remove(self, folder: str) -> None: ...


class BucketStore(Store, Protocol):
    def read_range(self, href: str, start: int, stop: int) -> ByteRange: ...

    def is_down(self, href: str, error: StoreError, *, is_ours: bool) -> bool:
        """Asks again, for something that no message chose: one odd key or bucket is no outage.

        `is_ours` says that the operator named this bucket, and not only its scheme.
        """
