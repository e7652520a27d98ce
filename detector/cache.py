"""Keeps compiled code on disk, so that a new process need not compile it again.

Any number of processes may share the cache, and it may be deleted at any time. A file that is
missing, damaged or cannot be written only costs the time to compile again.
"""

import hashlib
import os
import stat
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

MOST_FILES = 100
"""A model takes up to 14 files. Beyond this many, those that were used longest ago are removed."""

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folder(name: str) -> Path | None:
    """A writable folder in the user's cache, or else among the temporary files, or else None."""
    for root in (_in_home, _in_temporary_files):
        with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home
            (path := root() / name).mkdir(parents=True, exist_ok=True)
            if os.access(path, os.W_OK):
                return path
    return None


def load(path: Path) -> bytes | None:
    """What `store` wrote to a file, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # marks it as lately used
    checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return data if hashlib.sha256(data).digest() == checksum else None


def store(path: Path, data: bytes) -> None:
    """Writes a file if it can. Other processes see all of it or none."""
    scratch = path.with_name(f"{uuid.uuid4()}.partial")
    with suppress(OSError):
        try:
            scratch.write_bytes(hashlib.sha256(data).digest() + data)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
        files = sorted(path.parent.iterdir(), key=lambda each: each.stat().st_mtime)
        for each in files[:-MOST_FILES]:
            each.unlink()


def _in_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rooftrace")


def _in_temporary_files() -> Path:
    """Makes a folder that only this user can write to, since what it holds is run as code."""
    path = Path(tempfile.gettempdir(), f"rooftrace.cache.{os.getuid()}")
    path.mkdir(mode=0o700, exist_ok=True)
    status = path.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"others can write to {path}")
    return path
