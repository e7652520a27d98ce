"""The CPUs that this process may use, the memory that it holds, and its scratch space."""

import ctypes
import gc
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_M_ARENA_MAX = -8


def allowed_cpus(
    cgroup: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> int:
    """Returns the least of the CPU affinity and the cgroups' quotas, rounded up.

    A container sees its quota at the top. systemd puts a unit's, or its slice's, further down.
    """
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [_quota(cgroup / group / "cpu.max") for group in _own_groups(membership, "")]
    version_1 = (cgroup / "cpu" / group for group in _own_groups(membership, "cpu"))
    quotas += [_quota(each / "cpu.cfs_quota_us", each / "cpu.cfs_period_us") for each in version_1]
    return min([visible or 1, *(math.ceil(quota) for quota in quotas if quota)])


def limit_arenas(count: int) -> None:
    """Caps malloc's arenas. glibc makes up to eight a core, and each holds on to freed memory."""
    _call_glibc("mallopt", _M_ARENA_MAX, count)


def release_freed() -> None:
    """Gives freed memory back to the system. glibc would keep it for the thread that freed it."""
    _call_glibc("malloc_trim", 0)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Holds back Python's search for cycles, for work that makes many objects but no cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def scratch_fault(error: OSError) -> str:
    """Says why a temporary file could not be written, and on which disk."""
    folder = tempfile.tempdir or "the temporary folder"
    return f"no scratch space in {folder} (set TMPDIR to use another): {error.strerror or error}"


def _own_groups(membership: Path, controller: str) -> list[Path]:
    """Lists this process's cgroup and all above it, from the top. Version 2's controller is ""."""
    group = Path()
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
    return [*reversed(group.parents), group]


def _quota(*files: Path) -> float | None:
    """Reads a quota in CPUs, from one file in cgroup v2 or two in v1. "max" and -1 mean none."""
    try:
        quota, period = map(int, " ".join(file.read_text() for file in files).split())
    except (OSError, ValueError):
        return None
    return quota / period if quota > 0 and period > 0 else None


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
