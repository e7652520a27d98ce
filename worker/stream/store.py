"""The output store, as the worker's parent process uses it."""

import asyncio
import hashlib
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from worker.errors import OutageError
from worker.storage import Output
from worker.stream.health import Health

T = TypeVar("T")

LARGE_MESSAGES = "_large-messages"
_PROBE_KEY = ".rooftrace-probe"
_PROBE_SECONDS = 15
_PROBE_EVERY_SECONDS = 2


def put_bytes(output: Output, key: str, body: bytes) -> str:
    """Store it, and give its href."""
    try:
        with tempfile.NamedTemporaryFile() as file:
            file.write(body)
            file.flush()
            output.put(key, Path(file.name), "application/octet-stream")
    except OSError as error:
        raise OutageError("output_store", f"no scratch space: {error}") from None
    return output.href(key)


def keep(output: Output, message: bytes) -> str:
    """Store a message that is too large for the broker."""
    return put_bytes(output, f"{LARGE_MESSAGES}/{hashlib.sha256(message).hexdigest()}", message)


class Store:
    def __init__(self, url: str, health: Health) -> None:
        self._output, self._health = Output(url), health

    async def outage(self) -> OutageError | None:
        """Try a write: a store can answer, and yet store nothing."""
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                await _in_thread(lambda: put_bytes(self._output, _PROBE_KEY, b"writable\n"))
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
                return await _in_thread(lambda: keep(self._output, message))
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
