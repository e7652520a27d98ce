"""Job processes, running functions of the standard library."""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil
import pytest
from structlog.contextvars import bound_contextvars

from tests.services import wait_for
from worker.common.errors import StreamError, TransientError
from worker.stream.jobs import scratch
from worker.stream.jobs.pool import Pool


@pytest.fixture
async def pool(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    own = Pool(1, os.getcwd, "error")
    yield own
    await own.close()


async def call(pool, function, *arguments, seconds=60):
    async with pool.job() as job:
        await job.warm()
        return await job.call(function, *arguments, seconds=seconds)


async def test_an_exception_leaves_the_process_warm(pool):
    pid = await call(pool, os.getpid)
    for arguments, reason in [((int, "x"), "internal_error"), ((bytes, 2**62), "job_crashed")]:
        with pytest.raises(TransientError) as raised:
            await call(pool, *arguments)
        assert raised.value.reason == reason
    assert await call(pool, os.getpid) == pid != os.getpid()


async def test_a_jobs_traceback_names_its_item(pool, capfd):
    with bound_contextvars(source_id="scene-7"), pytest.raises(TransientError):
        await call(pool, int, "x")
    assert json.loads(capfd.readouterr().err)["source_id"] == "scene-7"


async def test_what_a_killed_job_used_is_still_counted(pool):
    before = pool.usage()
    await call(pool, exec, "b'x' * 2**28")
    running = pool.usage()
    await pool.close()
    ended = pool.usage()
    assert before.cpu_seconds < running.cpu_seconds <= ended.cpu_seconds
    assert ended.memory_bytes == 0 < running.memory_bytes < 2**28 < ended.peak_memory_bytes


async def test_a_killed_job_leaves_no_scratch_files(pool):
    _, file = await call(pool, tempfile.mkstemp)
    with pytest.raises(TransientError, match="ran for over"):
        await call(pool, time.sleep, 60, seconds=0.1)
    assert not os.path.exists(file)  # noqa: PTH110, ASYNC240


async def test_a_process_that_dies_while_idle_costs_no_attempt(pool):
    pid = await call(pool, os.getpid)
    psutil.Process(pid).kill()
    while psutil.pid_exists(pid):  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    await asyncio.sleep(0.05)
    assert await call(pool, os.getpid) != pid


async def test_the_scratch_of_dead_workers_is_swept_and_that_of_live_ones_is_not(pool, tmp_path):
    live, dead = Path(await call(pool, tempfile.gettempdir)), tmp_path / "rooftrace-job-dead"
    dead.mkdir()
    for folder in (live, dead):
        os.utime(folder, (0, 0))
    scratch.remove_orphans()
    assert os.listdir(tmp_path) == [live.name]  # noqa: PTH208


async def test_a_process_that_cannot_be_prepared_stops_the_start():
    broken = Pool(1, partial(int, "no model"), "error")
    with pytest.raises(StreamError, match="no model"):
        await broken.start()
    await broken.close()


def test_a_job_ends_with_its_worker():
    script = """if True:
        import asyncio, os, time
        from worker.stream.jobs.pool import Pool
        async def main():
            async with Pool(1, os.getcwd, "error").job() as job:
                await job.warm()
                print(await job.call(os.getpid, seconds=60), flush=True)
                await job.call(time.sleep, 600, seconds=600)
        asyncio.run(main())"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        job = psutil.Process(int(parent.stdout.readline()))
        parent.kill()

    def ended():
        try:
            return job.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(ended, "the orphan to end")
