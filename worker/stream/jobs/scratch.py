"""The scratch disk, `TMPDIR`: a folder for each job process, and how full the disk is."""

import fcntl
import os
import shutil
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from worker.common.errors import OutageError, StreamError

_PREFIX = "rooftrace-job-"
_LEAST_FREE_BYTES = 64 * 2**20
_AMPLE_BYTES = 2**30


def claim_folder(held: ExitStack) -> str:
    """Make a folder for one process's temporary files, locked to show that its worker lives."""
    try:
        folder = held.enter_context(
            tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)
        )
    except OSError as error:
        raise StreamError(f"jobs need a writable TMPDIR: {error}") from error
    lock = os.open(folder, os.O_RDONLY)
    held.callback(os.close, lock)
    with suppress(OSError):  # not every file system has locks
        fcntl.flock(lock, fcntl.LOCK_EX)
    return folder


def remove_orphans() -> None:
    """Remove the folders of dead workers, since a pod keeps its volumes across a restart."""
    with suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            with suppress(OSError), ExitStack() as held:
                lock = os.open(folder, os.O_RDONLY)
                held.callback(os.close, lock)
                if time.time() - os.fstat(lock).st_mtime > 1:  # or its lock may be yet to come
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)


def bytes_in(folder: str) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # a job has removed it
                total += Path(parent, name).lstat().st_blocks * 512
    return total


def outage(size_limit: int | None, *, job_ran_out: bool = False) -> OutageError | None:
    """Whether the disk is too full to blame a failed job on its item.

    A full disk can look like any fault. A job that says that it ran out of room is itself to blame
    only if it had ample room.
    """
    try:
        folder = tempfile.gettempdir()
        size, _, free = shutil.disk_usage(folder)
    except OSError as error:
        return OutageError("scratch", f"TMPDIR cannot be used: {error}")
    if size_limit:
        size, free = min(size, size_limit), min(free, max(size_limit - bytes_in(folder), 0))
    if free < min(size / 4, _AMPLE_BYTES if job_ran_out else _LEAST_FREE_BYTES):
        return OutageError("scratch", f"TMPDIR ({folder}) has only {free // 1024} KiB free")
    return None
