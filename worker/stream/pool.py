"""Warm job processes, each of which can be killed alone. ProcessPoolExecutor cannot do that."""

import asyncio
import fcntl
import os
import pickle
import shutil
import signal
import socket
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from worker.errors import PassingError, RooftraceError
from worker.stream import StreamError, child

T = TypeVar("T")

_SCRATCH = "rooftrace-job-"
_START_SECONDS = 600  # kernels may have to be compiled
_START_TRIES = 3


class Job:
    """One process. It is a fresh interpreter: a fork after GDAL has started can deadlock."""

    def __init__(self, prepare: Callable[[], str], log_level: str) -> None:
        self.greeting = ""
        self._prepare, self._log_level = prepare, log_level
        self._process: asyncio.subprocess.Process | None = None
        self._held = ExitStack()

    async def warm(self) -> None:
        """Start the process unless it runs. No item is to blame if this fails."""
        if self._process is not None and not self._replies.at_eof():
            return
        for _ in range(_START_TRIES):
            await self.kill()
            await self._spawn()
            try:
                self.greeting = await self.call(self._prepare, seconds=_START_SECONDS)
            except RooftraceError as error:
                cause = error
                if self._process is not None:  # it lives, so it would only say the same again
                    break
            else:
                return
        raise StreamError(f"the job process cannot start: {cause}")

    async def call(self, function: Callable[..., T], *arguments: Any, seconds: float) -> T:
        """Run it in the process. A hang, or a cancellation, kills the process."""
        try:
            async with asyncio.timeout(seconds):
                self._calls.write(child.framed((function, *arguments)))
                (length,) = child.LENGTH.unpack(await self._replies.readexactly(child.LENGTH.size))
                value, error = pickle.loads(await self._replies.readexactly(length))
        except TimeoutError:
            await self.kill()
            raise PassingError("job_timed_out", f"the job ran for over {seconds:g} s") from None
        except (asyncio.IncompleteReadError, ConnectionError):
            raise PassingError("job_crashed", _cause_of_death(await self.kill())) from None
        except asyncio.CancelledError:
            await self.kill()
            raise
        if error is not None:
            raise error
        return value

    async def kill(self) -> int:
        process, self._process = self._process, None
        with self._held.pop_all():
            if process is None:
                return 0
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.kill(process.pid, signal.SIGKILL)  # `Process.kill` may lose the exit code
            return await process.wait()

    async def _spawn(self) -> None:
        scratch = _claim_scratch(self._held)
        ours, theirs = socket.socketpair()
        self._replies, self._calls = await asyncio.open_connection(sock=ours)
        self._held.callback(self._calls.close)
        with theirs:
            self._process = await asyncio.create_subprocess_exec(
                *(
                    sys.executable,
                    "-P",
                    "-m",
                    child.__name__,
                    str(theirs.fileno()),
                    self._log_level,
                ),
                stdin=asyncio.subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"TMPDIR": scratch},
            )


class Pool:
    """`prepare` runs once in each new process. It must be picklable, as must every call."""

    def __init__(self, size: int, prepare: Callable[[], str], log_level: str) -> None:
        self._jobs = [Job(prepare, log_level) for _ in range(size)]
        self._idle: asyncio.Queue[Job] = asyncio.Queue()
        self._turn = asyncio.Lock()
        for job in self._jobs:
            self._idle.put_nowait(job)

    async def start(self) -> str:
        """Gives what `prepare` returned."""
        _sweep_scratch()
        for job in self._jobs:  # in turn, so that the first fills the kernel cache for the rest
            await job.warm()
        return self._jobs[0].greeting

    async def close(self) -> None:
        for job in self._jobs:
            await job.kill()

    @asynccontextmanager
    async def job(self, *, alone: bool = False) -> AsyncIterator[Job]:
        """A warm process. With `alone`, no other job runs beside it."""
        held: list[Job] = []
        try:
            async with self._turn:
                while len(held) < (len(self._jobs) if alone else 1):
                    held.append(await self._idle.get())
            await held[0].warm()
            yield held[0]
        finally:
            for job in held:
                self._idle.put_nowait(job)


def _cause_of_death(code: int) -> str:
    if code == -signal.SIGKILL:
        return "the job was killed, most likely for lack of memory"
    if code < 0:
        return f"the job crashed: {signal.strsignal(-code)}"
    return f"the job ended with exit code {code}"


def _claim_scratch(held: ExitStack) -> str:
    """A folder for one process's temporary files. The lock shows that its worker lives."""
    try:
        folder = held.enter_context(
            tempfile.TemporaryDirectory(prefix=_SCRATCH, ignore_cleanup_errors=True)
        )
    except OSError as error:
        raise StreamError(f"jobs need a writable TMPDIR: {error}") from error
    lock = os.open(folder, os.O_RDONLY)
    held.callback(os.close, lock)
    with suppress(OSError):  # not every file system has locks
        fcntl.flock(lock, fcntl.LOCK_EX)
    return folder


def _sweep_scratch() -> None:
    """A pod keeps its volumes across a restart, and with them the files of its killed jobs."""
    with suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{_SCRATCH}*"):
            with suppress(OSError), ExitStack() as held:
                lock = os.open(folder, os.O_RDONLY)
                held.callback(os.close, lock)
                if time.time() - os.fstat(lock).st_mtime > 1:  # or its lock may be yet to come
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)
