"""The output's `_work/` folder as a whole: whether it can be used, and what was left in it."""

import asyncio
import time
import uuid
from itertools import islice

import structlog

from worker.common.errors import OutageError
from worker.metrics import Metrics
from worker.pipeline.work_files import WORK_PREFIX, work_folder
from worker.storage import Output
from worker.storage.output import ListingDeniedError
from worker.stream.outages import in_thread

log = structlog.get_logger()

ABANDONED_SECONDS = 24 * 3600
_SWEEP_EVERY_SECONDS = 3600
_MOST_FILES = 100_000
_PROBE, _PROBE_SECONDS = ".probe-", 60


def can_keep_parts(output: Output) -> bool:
    """Whether this role may list, read and delete there. One for release 1.0.0 need not."""
    try:
        # An earlier probe is tried first, so that a role which cannot delete leaves only one.
        old = [name for name in _idle_folders(output, _PROBE_SECONDS) if name.startswith(_PROBE)]
        if not all(remove_work(output, name) for name in old):
            return False
        name = f"{_PROBE}{uuid.uuid4().hex}"
        output.put_bytes(key := f"{work_folder(name)}/probe", b"probe\n")
        return (output.get(key) is not None) & remove_work(output, name)
    except ListingDeniedError:
        return False


async def keep_sweeping(output: Output, metrics: Metrics) -> None:
    """No scene is lost by it, since a part that has gone is searched again."""
    while True:
        try:
            for name in await in_thread(lambda: _sweep(output)):
                metrics.discarded.labels("abandoned").inc()
                log.warning("work_discarded", cause="abandoned", result_id=name)
        except OutageError as error:
            log.warning("sweep_failed", detail=error.detail)
        await asyncio.sleep(_SWEEP_EVERY_SECONDS)


def _sweep(output: Output) -> list[str]:
    return [name for name in _idle_folders(output, ABANDONED_SECONDS) if remove_work(output, name)]


def _idle_folders(output: Output, seconds: float) -> list[str]:
    changed: dict[str, float] = {}
    for key, modified in islice(output.listing(WORK_PREFIX), _MOST_FILES):
        name, is_folder, _ = key.removeprefix(f"{WORK_PREFIX}/").partition("/")
        if name and is_folder:
            changed[name] = max(changed.get(name, 0), modified)
    return [name for name, last in changed.items() if time.time() - last > seconds]


def remove_work(output: Output, name: str) -> bool:
    """Whether the folder has gone. Unlike `Output.remove`, it raises when the store is down."""
    for _ in range(2):  # another worker may write a file meanwhile
        output.remove(work_folder(name))
        if next(output.listing(work_folder(name)), None) is None:
            return True
    return False
