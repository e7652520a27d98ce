"""Names, removes and sweeps an output's `_work/` folders, without loading GDAL or the detector."""

import time
from contextlib import suppress
from itertools import islice

from worker.common.errors import OutageError
from worker.storage import Output

WORK_PREFIX = "_work"
ABANDONED_SECONDS = 24 * 3600
SWEEP_EVERY_SECONDS = 3600

_MOST_SWEPT = 100_000
_next_sweeps: dict[str, float] = {}


def work_folder(result_id: str) -> str:
    return f"{WORK_PREFIX}/{result_id}"


def part_name(number: int) -> str:
    return f"{number}.npz"


def remove_work(output: Output, name: str) -> bool:
    """Removes a work folder, and says whether it has gone. It raises when the store is down."""
    for _ in range(2):  # another worker may write a file meanwhile
        output.remove(work_folder(name))
        if next(output.listing(work_folder(name)), None) is None:
            return True
    return False


def idle_folders(output: Output, seconds: float) -> list[str]:
    """Names the work folders in which nothing has been written for so long."""
    changed: dict[str, float] = {}
    for key, modified in islice(output.listing(WORK_PREFIX), _MOST_SWEPT):
        name, is_folder, _ = key.removeprefix(f"{WORK_PREFIX}/").partition("/")
        if name and is_folder:
            changed[name] = max(changed.get(name, 0), modified)
    return [name for name, last in changed.items() if time.time() - last > seconds]


def sweep(output: Output) -> list[str]:
    """Removes abandoned work, and names it. No scene is lost: a missing part is searched again."""
    return [name for name in idle_folders(output, ABANDONED_SECONDS) if remove_work(output, name)]


def sweep_if_due(output: Output) -> None:
    """Sweeps an output at most once an hour, and does without if it cannot be listed."""
    if (now := time.monotonic()) >= _next_sweeps.get(url := output.href(""), now):
        _next_sweeps[url] = now + SWEEP_EVERY_SECONDS
        with suppress(OutageError):
            sweep(output)
