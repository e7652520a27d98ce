"""Tells whether the output takes writes, and waits out the time in which it does not."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from worker.errors import OutageError
from worker.storage import Output, large_messages
from worker.stream.health import Health

T = TypeVar("T")

_PROBE_KEY = ".rooftrace-probe"
_PROBE_SECONDS = 15
_PROBE_EVERY_SECONDS = 2


class OutputGuard:
    def __init__(self, url: str, health: Health) -> None:
        self._output, self._health = Output(url), health

    async def outage(self) -> OutageError | None:
        """Try a write: a store can answer, and yet store nothing."""
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                await _in_thread(lambda: self._output.put_bytes(_PROBE_KEY, b"writable\n"))
        except OutageError as error:
            return error
        except TimeoutError:
            return OutageError("output_store", f"the store took over {_PROBE_SECONDS} s to answer")
        return None

    async def wait_out(self, outage: OutageError, pause: float = _PROBE_EVERY_SECONDS) -> None:
        with self._health.waiting_for("store", outage.detail):
            await asyncio.sleep(pause)
            while await self.outage():  # noqa: ASYNC110  (only asking tells)
                await asyncio.sleep(_PROBE_EVERY_SECONDS)

    async def keep(self, message: bytes) -> str:
        while True:
            try:
                return await _in_thread(lambda: large_messages.keep(self._output, message))
            except OutageError as outage:
                await self.wait_out(outage)


async def _in_thread(call: Callable[[], T]) -> T:
    """Like `asyncio.to_thread`, but a call that hangs does not hold up the process's exit."""
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)
