"""Tells whether the output and the scratch disk take writes, and waits until they do."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from worker.common.errors import OutageError, RooftraceError
from worker.storage import Output
from worker.stream.health import Health
from worker.stream.jobs import scratch

T = TypeVar("T")

_PROBE_KEY = ".rooftrace-probe"
_PROBE_SECONDS = 15
_PROBE_EVERY_SECONDS = 2


class Outages:
    def __init__(self, output: Output, scratch_size: int | None, health: Health) -> None:
        self._output, self._scratch_size, self._health = output, scratch_size, health

    async def find(self, fault: RooftraceError | None = None) -> OutageError | None:
        """Probe the disk and write to the store, to find an outage that may explain `fault`."""
        ran_out = fault is not None and fault.reason == "scratch_space"
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                await in_thread(lambda: self._probe(ran_out))
        except OutageError as error:
            return error
        except TimeoutError:
            return OutageError("output_store", f"the store took over {_PROBE_SECONDS} s to answer")
        return None

    async def wait_out(self, outage: OutageError, pause: float = _PROBE_EVERY_SECONDS) -> None:
        dependency = "scratch" if outage.reason == "scratch" else "store"
        with self._health.waiting_for(dependency, outage.detail):
            await asyncio.sleep(pause)
            while await self.find():  # noqa: ASYNC110  (only asking tells)
                await asyncio.sleep(_PROBE_EVERY_SECONDS)

    async def call(self, use_output: Callable[[], T]) -> T:
        """Make a blocking call on the output, again after each outage that it meets."""
        while True:
            try:
                return await in_thread(use_output)
            except OutageError as outage:
                await self.wait_out(outage)

    def _probe(self, job_ran_out: bool) -> None:
        if full := scratch.outage(self._scratch_size, job_ran_out=job_ran_out):
            raise full
        self._output.put_bytes(_PROBE_KEY, b"writable\n")


async def in_thread(call: Callable[[], T]) -> T:
    """Run a call in a thread that, unlike `asyncio.to_thread`'s, cannot hold up the exit."""
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)
