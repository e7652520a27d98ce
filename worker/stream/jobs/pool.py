"""Warm job processes, each of which can be killed alone. ProcessPoolExecutor cannot do that."""

import asyncio
import os
import pickle
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import Any, TypeVar

from structlog.contextvars import get_contextvars

from worker.common.errors import RooftraceError, StreamError, TransientError
from worker.stream.jobs import child, scratch
from worker.stream.jobs.usage import Usage

T = TypeVar("T")

_START_SECONDS = 600  # kernels may have to be compiled
_START_TRIES = 3


class JobProcess:
    """One process. It is a fresh interpreter: a fork after GDAL has started can deadlock."""

    def __init__(self, prepare: Callable[[], str], log_level: str) -> None:
        self.prepared = ""
        """What `prepare` returned."""
        self.folder = ""
        self.is_running_a_call = False
        self._abort_cause: RooftraceError | None = None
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
                self.prepared = await self.call(self._prepare, seconds=_START_SECONDS)
            except RooftraceError as error:
                cause = error
                if self._process is not None:  # it lives, so it would only say the same again
                    break
            else:
                return
        raise StreamError(f"the job process cannot start: {cause}")

    async def call(self, function: Callable[..., T], *arguments: Any, seconds: float) -> T:
        """Run a function in the process. A hang, or a cancellation, kills the process."""
        self.is_running_a_call, self._abort_cause = True, None
        try:
            async with asyncio.timeout(seconds):
                self._calls.write(child.framed((get_contextvars(), function, *arguments)))
                (length,) = child.LENGTH.unpack(await self._replies.readexactly(child.LENGTH.size))
                value, error = pickle.loads(await self._replies.readexactly(length))
        except TimeoutError:
            await self.kill()
            raise TransientError("job_timed_out", f"the job ran for over {seconds:g} s") from None
        except (asyncio.IncompleteReadError, ConnectionError):
            crash = TransientError("job_crashed", _cause_of_death(await self.kill()))
            raise self._abort_cause or crash from None
        except asyncio.CancelledError:
            await self.kill()
            raise
        finally:
            self.is_running_a_call = False
        if error is not None:
            raise error
        return value

    async def abort(self, cause: RooftraceError) -> None:
        """Kill the process, so that its call raises `cause`."""
        self._abort_cause = cause
        if (process := self._process) is not None:
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
            await process.wait()

    def usage(self) -> Usage:
        return Usage() if self._process is None else Usage.of_process(self._process.pid)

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
        self.folder = scratch.claim_folder(self._held)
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
                env=os.environ | {"TMPDIR": self.folder},
            )


class Pool:
    """Lends out job processes. `prepare` runs once in each, and must pickle, as every call must."""

    def __init__(self, size: int, prepare: Callable[[], str], log_level: str) -> None:
        self._jobs = [JobProcess(prepare, log_level) for _ in range(size)]
        self._idle: asyncio.Queue[JobProcess] = asyncio.Queue()
        self._admission = asyncio.Lock()
        for job in self._jobs:
            self._idle.put_nowait(job)

    @property
    def running(self) -> list[JobProcess]:
        return [job for job in self._jobs if job.is_running_a_call]

    def usage(self) -> Usage:
        """Add up what the processes use now, and what those that have ended used."""
        # Ended ones are read first, so that one which ends meanwhile is not counted twice.
        return sum((job.usage() for job in self._jobs), Usage.of_ended_children())

    async def start(self) -> str:
        """Start every process, and give what `prepare` returned."""
        for job in self._jobs:  # in turn, so that the first fills the kernel cache for the rest
            await job.warm()
        return self._jobs[0].prepared

    async def close(self) -> None:
        for job in self._jobs:
            await job.kill()

    @asynccontextmanager
    async def job(self, *, alone: bool = False) -> AsyncIterator[JobProcess]:
        """Lend a free process, perhaps a cold one. With `alone`, no other job runs beside it."""
        held: list[JobProcess] = []
        try:
            async with self._admission:
                while len(held) < (len(self._jobs) if alone else 1):
                    held.append(await self._idle.get())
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
