"""Finds the results in an output, and chooses those that are current."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from worker.common.errors import InvalidInputError, MissingAssetError, RooftraceError
from worker.results.collection import COLLECTION_FILE
from worker.results.item import ITEM_FILE
from worker.results.stored import StoredResult, read_result
from worker.settings import Settings
from worker.storage import Output, hrefs

_READERS = 8
# Neighbouring scenes overlap at their edges. Two runs of one scene overlap by far more than this.
_SAME_GROUND = 0.5


@dataclass(frozen=True)
class Inventory:
    current: list[StoredResult]
    superseded: int
    faults: list[RooftraceError]
    """One for each Item that could not be read."""


def take_inventory(named: str, settings: Settings) -> Inventory:
    """Reads the results under `named`, which is an output, a result's folder or its Item."""
    output, entries = _item_files(hrefs.absolute(named), settings)

    def read(entry: tuple[str, float]) -> StoredResult | RooftraceError | None:
        try:
            return read_result(output, *entry)
        except (InvalidInputError, MissingAssetError) as error:
            return error

    with ThreadPoolExecutor(_READERS) as pool:
        found = list(pool.map(read, entries))
    results = [each for each in found if isinstance(each, StoredResult)]
    faults = [each for each in found if isinstance(each, RooftraceError)]
    if not results:
        nothing = InvalidInputError("no_results", f"there is no result in {hrefs.shown(named)}")
        raise faults[0] if faults else nothing
    current = newest(results)
    return Inventory(current, len(results) - len(current), faults)


def newest(results: Iterable[StoredResult]) -> list[StoredResult]:
    """The newest result of each source, by the time that the scene was taken."""
    by_source = defaultdict(list)
    for result in sorted(results, key=lambda each: each.recency):
        by_source[result.source_collection, result.source_id].append(result)
    current = (result for runs in by_source.values() for result in _not_superseded(runs))
    return sorted(current, key=lambda each: (each.taken, each.source_id, each.result_id))


def _not_superseded(runs: list[StoredResult]) -> Iterator[StoredResult]:
    """`runs` share an id, oldest first. That is not enough: many a raster is called `pan.tif`."""
    outlines = np.array([run.outline for run in runs])
    tree, areas = shapely.STRtree(outlines), shapely.area(outlines)
    kept = np.zeros(len(runs), bool)
    for index in reversed(range(len(runs))):
        near = tree.query(outlines[index])
        newer = near[kept[near]]
        shared = shapely.area(shapely.intersection(outlines[newer], outlines[index]))
        if not (shared > _SAME_GROUND * np.minimum(areas[newer], areas[index])).any():
            kept[index] = True
            yield runs[index]


def _item_files(href: str, settings: Settings) -> tuple[Output, list[tuple[str, float]]]:
    """Returns the folder that was named, and each Item's key and time of last change."""
    if hrefs.on_web(href):
        detail = f"{hrefs.shown(href)} is on a web server: name the output's bucket or folder"
        raise InvalidInputError("no_results", detail)
    name = hrefs.name(href)
    is_file = name.endswith(".json") and not Path(href).is_dir()
    output = Output(hrefs.beside(href, "") if is_file else href, settings)
    if is_file and name != COLLECTION_FILE:
        return output, [(name, 0)]
    return output, [entry for entry in output.listing("") if hrefs.name(entry[0]) == ITEM_FILE]
