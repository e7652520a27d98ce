"""Reads, writes and lists folders on a disk."""

import errno
import heapq
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from worker.storage.backends.store import Cause, Entry, StoreError

_NAMES_AT_ONCE = 20_000
_DEEPEST = 200


class DiskStore:
    """A store whose hrefs are paths. A listing skips the subfolders that `may_enter` refuses."""

    def __init__(self, may_enter: Callable[[Path], bool] = lambda _: True) -> None:
        self._may_enter = may_enter

    def read(self, href: str) -> bytes:
        with _as_store_error():
            return _file(href).read_bytes()

    def size(self, href: str) -> int:
        with _as_store_error():
            return _file(href).stat().st_size

    def write(self, href: str, file: Path, media_type: str) -> None:
        partial = Path(href).with_name(f".{uuid.uuid4().hex}.partial")
        with _as_store_error():
            partial.parent.mkdir(parents=True, exist_ok=True)
            try:
                shutil.copyfile(file, partial)
                partial.replace(href)
            finally:
                partial.unlink(missing_ok=True)

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        with _as_store_error():
            for path in self._files(Path(folder), tuple(start.split("/")), above=()):
                yield from _entry(path, folder)

    def children(self, folder: str) -> Iterator[Entry]:
        with _as_store_error():
            for path in (Path(folder, name) for name in _names(Path(folder), "")):
                if not path.is_dir():
                    yield from _entry(path, folder)
                elif self._may_enter(path):
                    yield Entry(f"{path.name}/", f"{path}/")

    def remove(self, folder: str) -> None:
        shutil.rmtree(folder, ignore_errors=True)  # another worker may be removing it too
        if next(self.walk(folder), None):
            raise StoreError(Cause.FORBIDDEN, "some of its files cannot be deleted")

    def _files(
        self, folder: Path, start: tuple[str, ...], above: tuple[Path, ...]
    ) -> Iterator[Path]:
        """Walks a folder, and follows no link back to a folder `above` it."""
        if len(above) > _DEEPEST:
            raise StoreError(Cause.OTHER, f"its folders are over {_DEEPEST} deep")
        above = (*above, folder.resolve())
        for path in (folder / name for name in _names(folder, start[0] if start else "")):
            if not path.is_dir():
                yield path
            elif path.resolve() not in above and self._may_enter(path):
                yield from self._files(path, start[1:] if start[:1] == (path.name,) else (), above)


def _names(folder: Path, start: str) -> Iterator[str]:
    """Lists names in order from `start` on. A huge folder is scanned in turns, to save memory."""
    while True:
        try:
            with os.scandir(folder) as entries:
                later = (entry.name for entry in entries if entry.name >= start)
                names = heapq.nsmallest(_NAMES_AT_ONCE, later)
        except (FileNotFoundError, NotADirectoryError):
            return
        yield from names
        if len(names) < _NAMES_AT_ONCE:
            return
        start = names[-1] + "\0"


def _entry(path: Path, folder: str) -> Iterator[Entry]:
    """Yields a file's entry unless it has just gone. A broken link counts, to be reported."""
    with suppress(FileNotFoundError):
        facts = path.stat() if path.exists() else path.lstat()
        yield Entry(path.relative_to(folder).as_posix(), str(path), facts.st_size, facts.st_mtime)


def _file(href: str) -> Path:
    if not Path(href).is_file():
        raise StoreError(Cause.NO_OBJECT, "there is no such file")
    return Path(href)


@contextmanager
def _as_store_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        causes = {FileNotFoundError: Cause.NO_OBJECT, PermissionError: Cause.FORBIDDEN}
        # A copy that fills the disk names its source, which lies on another.
        is_named = error.filename and error.errno not in (errno.ENOSPC, errno.EDQUOT)
        why = f"{error.strerror}: {error.filename}" if is_named else error.strerror
        raise StoreError(causes.get(type(error), Cause.OTHER), why) from None
