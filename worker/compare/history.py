"""Chooses what a worker compares a result with, as `ROOFTRACE_COMPARE_WITH` says."""

from dataclasses import replace

import shapely

from worker.common.errors import SkipError
from worker.compare import places
from worker.compare.pairing import choose_earlier, no_shared_ground, shares_ground
from worker.compare.places import SAME_PASS, IndexedResult
from worker.compare.sides import Before, Layer, Pass
from worker.pipeline import Source
from worker.pipeline.jobs import unwrap
from worker.results.current import newest
from worker.results.stored import StoredResult, damaged, read_result
from worker.settings import Settings
from worker.storage import Access, Output, hrefs

OUTPUT = "output"


def read(key: str, settings: Settings) -> StoredResult:
    output = Output(str(settings.output_url), settings)
    if not (result := read_result(output, key, 0)):
        raise damaged(output.href(key), "it is no result")
    return result


def as_pass(result: StoredResult, source: bytes | None, settings: Settings) -> Pass:
    """Joins a result and its source's Item. Its picture is opened with a message's rights."""
    found = unwrap(source, settings)[0] if source else None
    return replace(Pass.of_result(result), source=found if isinstance(found, Source) else None)


def before(later: Pass, settings: Settings) -> Before:
    """Returns the user's layer, or the earlier passes. Raises a SkipError if there are none."""
    if settings.compare_with != OUTPUT:
        return Layer(hrefs.absolute(str(settings.compare_with)), Access.for_setting(settings))
    assert later.result
    if not places.has_time(later.result):
        raise SkipError("no_time", f"{later.source_id} does not say when it was taken")
    found = _current(places.earlier(later.result))
    if not found:
        raise no_shared_ground(later, "any earlier scene")
    return choose_earlier([as_pass(each.result, each.source, settings) for each in found], later)


def next_passes(result: StoredResult) -> list[IndexedResult]:
    """Returns the later passes for which a result is, somewhere, the newest earlier pass."""
    later = _current(places.later(result)) if places.has_time(result) else []

    def is_next(one: StoredResult) -> bool:
        between = [e.result.outline for e in later if e.result.taken <= one.taken - SAME_PASS]
        return shares_ground(
            shapely.difference(result.outline, shapely.union_all(between)), one.outline
        )

    return [each for each in later if is_next(each.result)]


def _current(found: list[IndexedResult]) -> list[IndexedResult]:
    """Leaves out the results that a newer run on the same scene has replaced."""
    keys = {result.key for result in newest(each.result for each in found)}
    return [each for each in found if each.result.key in keys]
