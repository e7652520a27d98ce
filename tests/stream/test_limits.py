"""A job is ended before Kubernetes would end the pod, and a full disk is no item's fault."""

import asyncio
import os
import tempfile
import time
from contextlib import asynccontextmanager

import pytest

from tests.services import wait_for
from tests.stream.scenes import not_uploaded, source_ids, upload
from worker.common.errors import TransientError
from worker.settings import load_settings
from worker.stream.jobs import limits, scratch
from worker.stream.jobs.pool import Pool

MIB = 2**20


@pytest.fixture
async def pool(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    own = Pool(2, os.getcwd, "error")
    await own.start()
    yield own
    await own.close()


@asynccontextmanager
async def watched_by(watch):
    task = asyncio.create_task(watch)
    yield
    task.cancel()


def cgroup(folder, *, kills_all=1, limit=1000 * MIB, anon=0):
    (folder / "memory.oom.group").write_text(f"{kills_all}\n")
    (folder / "memory.max").write_text(f"{limit}\n")
    (folder / "stat").write_text(f"anon {anon}\nfile {900 * MIB}\nshmem 0\n")
    (folder / "stat").replace(folder / "memory.stat")
    return folder


async def test_the_largest_job_is_ended_short_of_the_containers_memory(pool, tmp_path):
    async with (
        watched_by(limits.watch_memory(pool, cgroup(tmp_path, anon=100 * MIB))),
        pool.job() as large,
        pool.job() as small,
    ):
        await large.call(exec, f"import sys; sys.held = b'x' * {100 * MIB}", seconds=60)
        await small.call(time.sleep, 0.2, seconds=60)  # cached files are no reason
        bystander = asyncio.create_task(small.call(time.sleep, 1, seconds=60))
        cgroup(tmp_path, anon=960 * MIB)
        with pytest.raises(TransientError, match="memory limit of 1000 MiB") as raised:
            await large.call(time.sleep, 60, seconds=60)
        cgroup(tmp_path)
        await bystander
    assert raised.value.reason == "job_crashed"


@pytest.mark.parametrize("state", [{"kills_all": 0}, {"limit": "max"}, None])
async def test_memory_is_left_to_the_kernel_where_it_spares_the_worker(tmp_path, state):
    folder = cgroup(tmp_path, **state) if state else tmp_path
    assert await asyncio.wait_for(limits.watch_memory(None, folder), 5) is None


async def test_a_job_that_outgrows_the_scratch_size_is_ended_and_is_to_blame(pool):
    fill = f"import os, time; open(os.environ['TMPDIR'] + '/f', 'wb').write(b'x' * {4 * MIB})"
    async with watched_by(limits.watch_scratch(pool, 4 * MIB)), pool.job() as job:
        with pytest.raises(TransientError) as raised:
            await job.call(exec, f"{fill}; time.sleep(60)", seconds=60)
    assert raised.value.reason == "scratch_space"
    assert scratch.outage(4 * MIB, job_ran_out=True) is None


@pytest.mark.parametrize(
    ("size", "free", "ran_out", "is_outage"),
    [
        (8 * MIB, 8192, False, True),
        (8 * MIB, 7 * MIB, True, False),
        (10**6 * MIB, 500 * MIB, False, False),
        (10**6 * MIB, 500 * MIB, True, True),
        (10**6 * MIB, 5000 * MIB, True, False),
    ],
)
def test_when_a_disk_is_too_full_to_blame_an_item(monkeypatch, size, free, ran_out, is_outage):
    monkeypatch.setattr(scratch.shutil, "disk_usage", lambda _: (size, size - free, free))
    assert bool(scratch.outage(None, job_ran_out=ran_out)) == is_outage


@pytest.mark.parametrize(("text", "size"), [("4Gi", 2**32), ("500M", 5e8), ("1024", 1024)])
def test_the_size_is_written_as_kubernetes_writes_it(text, size):
    assert load_settings(scratch_size=text).scratch_size == size


def test_a_nearly_full_scratch_disk_is_waited_out(stack, tmp_path):
    (disk := tmp_path / "scratch").mkdir()
    settings = {"method": "igv", "max_attempts": 1, "concurrency": 1, "scratch_size": "8Mi"}
    worker = stack.start_worker(env={"TMPDIR": str(disk)}, **settings)
    (disk / "filler").write_bytes(b"x" * (8 * MIB - 8192))
    stack.put("failing.tif", b"as a full disk cuts a download short")
    stack.send(not_uploaded(stack, "failing"), upload(stack, "next"))

    wait_for(lambda: worker.get("/readyz") == (503, "waiting for the scratch\n"))
    assert "KiB free" in worker.events("outage")[0]["detail"]
    upload(stack, "failing")
    (disk / "filler").unlink()
    assert source_ids(stack.results(2)) == ["failing", "next"]
    assert not stack.dead_letters()
