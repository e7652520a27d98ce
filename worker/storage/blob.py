"""Blobs, which are objects opened for reading by range, and the errors of reading them."""

import errno
import hashlib
import io
import os
import stat
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

from worker.common.errors import (
    InvalidInputError,
    MissingAssetError,
    RooftraceError,
    SkipError,
    TransientError,
)
from worker.common.resources import scratch_fault
from worker.storage import hrefs

CHUNK_BYTES = 2**20
LARGEST_DOWNLOAD = 20 * 2**30

Digests: TypeAlias = dict[str, str]
"""The SHA-256 of files on a disk, each under a stamp of its href, size and times."""


@dataclass(frozen=True)
class ByteRange:
    """A store's answer for a range: its bytes, and the whole object's size and ETag."""

    data: bytes
    size: int
    tag: str
    encoding: str = ""
    """Its `Content-Encoding`."""


class Blob(Protocol):
    href: str
    size: int

    def read(self, start: int, stop: int) -> bytes:
        """Returns the bytes of a range, and fewer only where the object ends."""

    def version(self) -> str:
        """Returns text that changes with the content, and not with a signature or a date."""

    def close(self) -> None: ...


@runtime_checkable
class Prefetching(Protocol):
    """A blob that can fetch ranges before they are read."""

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Starts to fetch the ranges, in this order. It neither waits nor fails."""


class _FileState(NamedTuple):
    size: int
    written_ns: int
    inode_changed_ns: int


class FileBlob:
    """A file on a disk: the user's own, or the download from a server that has no ranges.

    Every read gives bytes of the content that was opened, or raises `source_changed`.
    """

    def __init__(
        self,
        href: str,
        file: IO[bytes],
        count: Callable[[int], None],
        digests: Digests | None = None,
    ) -> None:
        """A digest that is in `digests` is not worked out again, and a new one is added to it."""
        self.href = href
        self._file = file
        self._count = count
        self._digests = {} if digests is None else digests
        self._state = self._current_state()
        self._digest: str | None = None
        self.size = self._state.size

    @classmethod
    def open(
        cls, href: str, count: Callable[[int], None], digests: Digests | None = None
    ) -> "FileBlob":
        path = Path(hrefs.local_path(href))
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise InvalidInputError("not_a_file", f"{hrefs.shown(href)} is not a file")
            return cls(href, path.open("rb"), count, digests)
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
        self._check_unchanged()
        self._count(len(data))
        return data

    def version(self) -> str:
        if self._digest is None:
            self._check_unchanged()
            stamp = hashlib.sha256(ascii([self.href, *self._state]).encode()).hexdigest()[:16]
            self._digest = self._digests.get(stamp) or self._hash()
            self._check_unchanged()
            if self.size > CHUNK_BYTES:  # a smaller file is quick to hash again
                self._digests[stamp] = self._digest
        return self._digest

    def close(self) -> None:
        self._file.close()

    def _check_unchanged(self) -> None:
        if (state := self._current_state()) == self._state:
            return
        # A new name, link or owner moves only the inode's time. So does a copy that keeps dates.
        is_written = (state.size, state.written_ns) != (self.size, self._state.written_ns)
        if is_written or (self._digest and self._hash() != self._digest):
            raise changed(self.href)
        self._state = state

    def _current_state(self) -> _FileState:
        try:
            facts = os.fstat(self._file.fileno())
        except OSError as error:
            raise failed(self.href, error.strerror) from None
        return _FileState(facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns)

    def _hash(self) -> str:
        digest = hashlib.sha256()
        for start in range(0, self.size, CHUNK_BYTES):
            digest.update(self._read(start, start + CHUNK_BYTES))
        return digest.hexdigest()

    def _read(self, start: int, stop: int) -> bytes:
        length = min(stop, self.size) - start
        try:
            data = os.pread(self._file.fileno(), length, start) if length > 0 else b""
        except OSError as error:
            raise failed(self.href, error.strerror) from None
        if len(data) < length:
            raise changed(self.href)
        return data


class BlobStream(io.RawIOBase):
    """A blob as a file, for libraries that seek and read. Closing it leaves the blob open."""

    def __init__(self, blob: Blob) -> None:
        self._blob, self._position = blob, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._blob.size)[whence]) < 0:
            raise OSError("a seek to before the start of the file")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        stop = self._blob.size if size < 0 else self._position + size
        data = self._read(self._position, stop)
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _read(self, start: int, stop: int) -> bytes:
        return self._blob.read(start, stop)


def spool(pieces: Iterable[bytes], href: str, limit: int) -> IO[bytes]:
    """Writes an object that cannot be read by range to a scratch file, which the caller closes."""
    try:
        with ExitStack() as on_fault:
            # Buffered, since a raw write to a full disk may stop short and raise nothing.
            file = on_fault.enter_context(tempfile.TemporaryFile())
            for piece in pieces:
                if file.tell() + len(piece) > limit:
                    raise too_large(href, limit)
                file.write(piece)
            file.flush()
            on_fault.pop_all()
    except OSError as error:
        raise failed(href, scratch_fault(error)) from None
    return file


def missing(href: str) -> MissingAssetError:
    return MissingAssetError("missing_asset", f"{hrefs.shown(href)} does not exist")


def failed(href: str, why: object) -> TransientError:
    return TransientError("read_failed", f"could not read {hrefs.shown(href)}: {why}")


def denied(href: str, why: object) -> TransientError:
    return TransientError("access_denied", f"may not read {hrefs.shown(href)}: {why}")


def is_lasting(error: RooftraceError) -> bool:
    """Whether a second try would fail too, so that it is safe to go on without the object."""
    return isinstance(error, InvalidInputError | MissingAssetError | SkipError) or (
        error.reason == "access_denied"
    )


def too_large(href: str, limit: int) -> InvalidInputError:
    return InvalidInputError("too_large", f"{hrefs.shown(href)} is over {limit:,} bytes")


def too_many(folder: str, limit: int) -> InvalidInputError:
    return InvalidInputError("too_large", f"{hrefs.shown(folder)} holds over {limit:,} files")


def changed(href: str) -> TransientError:
    return TransientError("source_changed", f"{hrefs.shown(href)} changed while it was read")
