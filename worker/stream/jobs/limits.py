"""Ends a job before Kubernetes ends the whole pod for it, so that only its item pays.

With cgroup v2, a container that reaches its memory limit has all its processes killed. An
`emptyDir` over its size gives no write error: the pod is evicted.
"""

import asyncio
import tempfile
from pathlib import Path

from worker.common.errors import TransientError
from worker.stream.jobs import scratch
from worker.stream.jobs.pool import Pool

_CGROUP = Path("/sys/fs/cgroup")
_MEMORY_SHARE, _MEMORY_SECONDS = 0.95, 0.05
_SCRATCH_SHARE, _SCRATCH_SECONDS = 0.9, 1


async def watch_memory(pool: Pool, cgroup: Path = _CGROUP) -> None:
    """End the largest job near the memory limit. It returns if the kernel would do that."""
    if (limit := _group_kill_limit(cgroup)) is None:
        return
    detail = f"the job was ended at the container's memory limit of {limit // 2**20} MiB"
    while True:
        await asyncio.sleep(_MEMORY_SECONDS)
        if pool.running and _unreclaimable_bytes(cgroup) > _MEMORY_SHARE * limit:
            largest = max(pool.running, key=lambda job: job.usage().memory_bytes)
            await largest.abort(TransientError("job_crashed", detail))


async def watch_scratch(pool: Pool, limit: int) -> None:
    detail = f"the job was ended at ROOFTRACE_SCRATCH_SIZE, {limit // 2**20} MiB"
    while True:
        await asyncio.sleep(_SCRATCH_SECONDS)
        used = await asyncio.to_thread(scratch.bytes_in, tempfile.gettempdir())
        if pool.running and used > _SCRATCH_SHARE * limit:
            largest = max(pool.running, key=lambda job: scratch.bytes_in(job.folder))
            await largest.abort(TransientError("scratch_space", detail))


def _group_kill_limit(cgroup: Path) -> int | None:
    try:
        kills_all = int((cgroup / "memory.oom.group").read_text())
        return int((cgroup / "memory.max").read_text()) if kills_all else None
    except (OSError, ValueError):  # cgroup v1, or "max"
        return None


def _unreclaimable_bytes(cgroup: Path) -> int:
    """Count the memory in use, without cached files, which the kernel drops first."""
    counts = dict(line.split() for line in (cgroup / "memory.stat").read_text().splitlines())
    return int(counts["anon"]) + int(counts["shmem"])
