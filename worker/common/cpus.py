"""How many CPUs this process may use. In a container that is its quota, not the node's count."""

import math
import os
from pathlib import Path


def allowed_cpus(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The lesser of the CPU affinity and the cgroup's quota, rounded up."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _quota(cgroup / "cpu.max") or _quota(
        cgroup / "cpu/cpu.cfs_quota_us", cgroup / "cpu/cpu.cfs_period_us"
    )
    return min(visible or 1, math.ceil(quota)) if quota else visible or 1


def _quota(*files: Path) -> float | None:
    """Cgroup v2 holds quota and period in one file, v1 in two. "max" and -1 mean no limit."""
    try:
        quota, period = map(int, " ".join(file.read_text() for file in files).split())
    except (OSError, ValueError):
        return None
    return quota / period if quota > 0 and period > 0 else None
