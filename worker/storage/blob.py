"""An object opened for reading by range, whether it is on a disk or behind a network."""

import errno
import hashlib
import os
import stat
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol, runtime_checkable

from worker.common.errors import (
    InvalidInputError,
    MissingAssetError,
    RooftraceError,
    SkipError,
    TransientError,
)
from worker.storage import hrefs

CHUNK_BYTES = 2**20
BODY_ATTEMPTS = 3
BUSY = (408, 429, *range(500, 600))
"""The HTTP statuses with which a server blames itself."""


@dataclass(frozen=True)
class ByteRange:
    """A store's answer for a range: its bytes, and the whole object's size and ETag."""

    data: bytes
    size: int
    tag: str


class Blob(Protocol):
    href: str
    size: int

    def read(self, start: int, stop: int) -> bytes:
        """The bytes of a range: fewer only where the object ends."""
        ...

    def version(self) -> str:
        """Changes when the content does, and not when a signature or a file's date does."""
        ...

    def close(self) -> None: ...


@runtime_checkable
class Prefetching(Protocol):
    """A blob that gains from being told what will be read."""

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Starts to fetch them, in this order. It neither waits nor fails."""


class FileBlob:
    """A file on a disk: the user's own, or the download from a server that has no ranges."""

    def __init__(self, href: str, file: IO[bytes], count: Callable[[int], None]) -> None:
        self.href = href
        self.size = os.fstat(file.fileno()).st_size
        self._file = file
        self._count = count

    @classmethod
    def open(cls, href: str, count: Callable[[int], None]) -> "FileBlob":
        path = Path(hrefs.local_path(href))
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise InvalidInputError("not_a_file", f"{hrefs.shown(href)} is not a file")
            return cls(href, path.open("rb"), count)
        except (FileNotFoundError, NotADirectoryError):
            raise missing(href) from None
        except PermissionError as error:
            raise denied(href, error.strerror) from None
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                raise missing(href) from None
            raise failed(href, error.strerror) from None

    def read(self, start: int, stop: int) -> bytes:
        data = self._read(start, stop)
        self._count(len(data))
        return data

    def version(self) -> str:
        digest = hashlib.sha256()
        for start in range(0, self.size, CHUNK_BYTES):
            digest.update(self._read(start, start + CHUNK_BYTES))
        return digest.hexdigest()

    def close(self) -> None:
        self._file.close()

    def _read(self, start: int, stop: int) -> bytes:
        length = min(stop, self.size) - start
        try:
            data = os.pread(self._file.fileno(), length, start) if length > 0 else b""
        except OSError as error:
            raise failed(self.href, error.strerror) from None
        if len(data) < length:
            raise changed(self.href)
        return data


def missing(href: str) -> MissingAssetError:
    return MissingAssetError("missing_asset", f"{hrefs.shown(href)} does not exist")


def failed(href: str, why: object) -> TransientError:
    return TransientError("read_failed", f"could not read {hrefs.shown(href)}: {why}")


def denied(href: str, why: object) -> TransientError:
    return TransientError("access_denied", f"may not read {hrefs.shown(href)}: {why}")


def is_lasting(error: RooftraceError) -> bool:
    """Whether it is safe to go on without an object: a second try would not have got it either."""
    return isinstance(error, InvalidInputError | MissingAssetError | SkipError) or (
        error.reason == "access_denied"
    )


def too_large(href: str, limit: int) -> InvalidInputError:
    return InvalidInputError("too_large", f"{hrefs.shown(href)} is over {limit:,} bytes")


def too_many(folder: str, limit: int) -> InvalidInputError:
    return InvalidInputError("too_large", f"{hrefs.shown(folder)} holds over {limit:,} files")


def changed(href: str) -> TransientError:
    return TransientError("source_changed", f"{hrefs.shown(href)} changed while it was read")
