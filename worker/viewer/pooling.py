"""Pools the passes over a place into buildings and changes, in the background.

Pooling compares the passes' pictures, which takes minutes on large scenes. The page is not kept
waiting for that: it is told to ask again.
"""

import math
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

import pyarrow as pa

from worker.common.errors import RooftraceError
from worker.results.current import Inventory
from worker.results.footprints import open_footprints
from worker.results.stored import StoredResult
from worker.settings import Settings
from worker.storage import Access
from worker.viewer.cache import cache_of

_ONE_AT_A_TIME = threading.Lock()
_PATIENCE_SECONDS = 10
"""A job is dropped if its turn comes this long after it was last asked for.

Each new result of a place makes a new job, so they would otherwise pile up.
"""


class StillPoolingError(Exception):
    """The answer is not ready yet."""


@dataclass(frozen=True)
class Passes:
    """The results over one place."""

    key: str
    """It changes whenever they do."""
    inventory: Inventory = field(compare=False)


@dataclass(frozen=True)
class Pooled:
    layers: dict[str, pa.Table]
    """`buildings` and `changes`."""
    notices: dict[str, str]
    """What a reader of them should know, by the id of a result."""

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.layers.values())


class Pooler:
    def __init__(self, settings: Settings, access: Access) -> None:
        self._settings, self._access = settings, access
        self._pooled = cache_of(self._pool, megabytes=500)
        self._running: dict[Passes, Future[Pooled]] = {}
        self._wanted_until: dict[str, float] = {}

    def pooled(self, passes: Passes, seconds: float | None) -> Pooled:
        """Waits so long for pooling that it has just started, and then raises StillPoolingError."""
        wanted_until = math.inf if seconds is None else time.monotonic() + _PATIENCE_SECONDS
        self._wanted_until[passes.key] = max(wanted_until, self._wanted_until.get(passes.key, 0))
        own: Future[Pooled] = Future()
        is_new = (job := self._running.setdefault(passes, own)) is own
        if is_new:
            threading.Thread(target=self._run, args=[passes, job], daemon=True).start()
        try:
            return job.result(seconds if is_new or seconds is None else seconds / 10)
        except TimeoutError:
            raise StillPoolingError from None

    def _run(self, passes: Passes, job: Future[Pooled]) -> None:
        try:
            job.set_result(self._pooled(passes))
        except Exception as error:
            job.set_exception(error)
        finally:
            self._wanted_until.pop(passes.key, None)
            del self._running[passes]

    def _pool(self, passes: Passes) -> Pooled:
        # It loads the detector, which a map of single passes starts faster without.
        from worker.buildings import columns
        from worker.buildings.pool import Pooling, pool

        notices: dict[str, str] = {}
        inventory = passes.inventory
        current = [each for each in inventory.current if _is_readable(each, notices)]
        superseded = [each for each in inventory.superseded if _is_readable(each, {})]
        doubts: list[str] = []
        with _ONE_AT_A_TIME:
            if time.monotonic() > self._wanted_until.get(passes.key, math.inf):
                raise StillPoolingError
            readable = replace(inventory, current=current, superseded=superseded)
            cells = list(pool(readable, Pooling(warn=doubts.append), self._settings, self._access))
        if doubts:
            notices.setdefault(current[-1].result_id, f"In pooling its passes, {'; '.join(doubts)}")
        schemas = {"buildings": columns.BUILDINGS, "changes": columns.CHANGES}
        layers = {
            name: pa.Table.from_batches(
                [getattr(cell, name) for cell in cells], schema.append(columns.RESULT_IDS)
            )
            for name, schema in schemas.items()
        }
        return Pooled(layers, notices)


def _is_readable(result: StoredResult, notices: dict[str, str]) -> bool:
    try:
        with open_footprints(result):
            return True
    except RooftraceError as error:
        notices[result.result_id] = f"It is left out, since its footprints cannot be read: {error}"
        return False
