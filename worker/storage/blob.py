"""An object opened for reading by range, whether it is on a disk or behind a network."""

import errno
import hashlib
import os
import stat
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

from worker.errors import (
    InvalidInputError,
    MissingAssetError,
    PassingError,
    RooftraceError,
    SkipError,
)
from worker.storage import hrefs

CHUNK_BYTES = 2**20
BODY_ATTEMPTS = 3
BUSY = (408, 429, *range(500, 600))
"""The HTTP statuses with which a server blames itself."""

_CACHED_CHUNKS = 64
_CHUNKS_AHEAD = 4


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
            raise _changed(self.href)
        return data


@dataclass(frozen=True)
class Part:
    """A store's answer for a range: its bytes, and the whole object's size and ETag."""

    data: bytes
    size: int
    tag: str


class ChunkCache:
    """The chunks that one job read last. Nothing outlives the job, so nothing goes stale."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[tuple[str, int], bytes] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, href: str, index: int) -> bytes | None:
        with self._lock:
            if (chunk := self._chunks.get((href, index))) is not None:
                self._chunks.move_to_end((href, index))
            return chunk

    def put(self, href: str, index: int, data: bytes) -> None:
        with self._lock:
            for step, start in enumerate(range(0, len(data), CHUNK_BYTES)):
                self._chunks[href, index + step] = data[start : start + CHUNK_BYTES]
            while len(self._chunks) > _CACHED_CHUNKS:
                self._chunks.popitem(last=False)


class RemoteBlob:
    """An object read in whole chunks. It fails rather than mix the bytes of two versions."""

    def __init__(
        self,
        href: str,
        first: Part,
        fetch: Callable[[int, int], Part],
        cache: ChunkCache,
        count: Callable[[int], None],
    ) -> None:
        self.href = href
        self.size = first.size
        self._tag = first.tag
        self._head_digest = hashlib.sha256(first.data).hexdigest()
        self._fetch = fetch
        self._cache = cache
        self._count = count
        self._next_in_order = -1
        self._keep(first, 0, CHUNK_BYTES)

    def read(self, start: int, stop: int) -> bytes:
        pieces = []
        while start < min(stop, self.size):
            index, offset = divmod(start, CHUNK_BYTES)
            pieces.append(self._chunk(index)[offset : offset + stop - start])
            start += len(pieces[-1])
        return b"".join(pieces)

    def version(self) -> str:
        return f"{self.size} {self._tag} {self._head_digest}"

    def close(self) -> None:
        pass

    def _chunk(self, index: int) -> bytes:
        if (chunk := self._cache.get(self.href, index)) is not None:
            return chunk
        chunks = _CHUNKS_AHEAD if index == self._next_in_order else 1
        self._next_in_order = index + chunks
        start, stop = index * CHUNK_BYTES, min((index + chunks) * CHUNK_BYTES, self.size)
        part = self._fetch(start, stop)
        self._keep(part, start, stop)
        return part.data[:CHUNK_BYTES]

    def _keep(self, part: Part, start: int, stop: int) -> None:
        if (part.size, part.tag) != (self.size, self._tag):
            raise _changed(self.href)
        if len(part.data) != min(stop, self.size) - start:
            raise failed(self.href, "the server sent other bytes than were asked for")
        self._count(len(part.data))
        self._cache.put(self.href, start // CHUNK_BYTES, part.data)


def missing(href: str) -> MissingAssetError:
    return MissingAssetError("missing_asset", f"{hrefs.shown(href)} does not exist")


def failed(href: str, why: object) -> PassingError:
    return PassingError("read_failed", f"could not read {hrefs.shown(href)}: {why}")


def denied(href: str, why: object) -> PassingError:
    return PassingError("access_denied", f"may not read {hrefs.shown(href)}: {why}")


def is_lasting(error: RooftraceError) -> bool:
    """Whether it is safe to go on without an object: a second try would not have got it either."""
    return isinstance(error, InvalidInputError | MissingAssetError | SkipError) or (
        error.reason == "access_denied"
    )


def too_large(href: str, limit: int) -> InvalidInputError:
    return InvalidInputError("too_large", f"{hrefs.shown(href)} is over {limit:,} bytes")


def _changed(href: str) -> PassingError:
    return PassingError("source_changed", f"{hrefs.shown(href)} changed while it was read")
