"""A comparison's steps as calls that find both sides themselves, for a worker's job processes.

Each call imports GDAL and the detector only when it runs, so that the worker's parent process can
name it without loading them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from worker.common.errors import InvalidInputError, MissingAssetError
from worker.compare import ChangesReport
from worker.pipeline import Source
from worker.settings import Settings
from worker.storage.output import ListingDeniedError

if TYPE_CHECKING:
    from worker.compare.plan import ComparisonPlan


@dataclass(frozen=True)
class LaterPass:
    """A stored result that is to be compared with what came before it."""

    key: str
    source: bytes | None
    """Its source's Item."""

    @classmethod
    def of_result(cls, result_id: str, source: Source) -> Self:
        return cls(f"{result_id}/item.json", source.to_json())


@dataclass(frozen=True)
class PlannedChanges:
    id: str
    parts: int


def enter(new: LaterPass, settings: Settings) -> list[LaterPass]:
    """Enters a result in the index of places. Returns the later passes that it directly precedes.

    Every pass is entered before it looks for others. So of two that arrive together, at least one
    finds the other.
    """
    from worker.compare import history, places

    if settings.compare_with != history.OUTPUT:
        return []
    with _without_waiting():
        result = history.read(new.key, settings)
        places.add(result, new.source)
        return [LaterPass(each.result.key, each.source) for each in history.next_passes(result)]


def plan(later: LaterPass, settings: Settings, force: bool) -> ChangesReport | PlannedChanges:
    """Plans a comparison. One that is stored already, forced or of one part is simply done."""
    from worker.compare import steps

    with _opened(later, settings) as opened:
        if len(opened.parts) == 1 or force or steps.is_stored(opened):
            return steps.store_changes(opened, force=force)
        return PlannedChanges(opened.id, len(opened.parts))


def examine(later: LaterPass, number: int, settings: Settings) -> bool:
    """Stores one part, and says whether that was still needed."""
    from worker.compare import steps

    with _opened(later, settings) as opened:
        return number < len(opened.parts) and steps.store_part(opened, number)


def assemble(later: LaterPass, settings: Settings) -> ChangesReport:
    """Stores the changes, after examining any part that is missing."""
    from worker.compare import steps

    with _opened(later, settings) as opened:
        return steps.store_changes(opened)


@contextmanager
def _opened(later: LaterPass, settings: Settings) -> Iterator["ComparisonPlan"]:
    from worker.compare import history
    from worker.compare.plan import open_comparison

    with _without_waiting():
        scene = history.as_pass(history.read(later.key, settings), later.source, settings)
        with open_comparison(history.before(scene, settings), scene, settings) as opened:
            yield opened


@contextmanager
def _without_waiting() -> Iterator[None]:
    """Makes final the faults that a worker would wait out, though nothing is on its way."""
    try:
        yield
    except MissingAssetError as error:
        raise InvalidInputError(error.reason, error.detail) from None
    except ListingDeniedError as error:
        raise InvalidInputError("access_denied", error.detail) from None
