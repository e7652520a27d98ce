"""Arranges what an output holds into the datasets of each view."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely.geometry.base import BaseGeometry

from detector.types import Array
from worker.common.fields import Json, listed, mapping, text
from worker.compare.stored import WARNINGS, StoredChanges
from worker.results.current import Inventory
from worker.results.stored import StoredResult
from worker.storage import hrefs
from worker.viewer.datasets import Dataset, box_of, changes_of, footprints_of, pooled_from

VIEWS = {"pass": "_passes", "buildings": "_buildings", "changes": "_changes"}
"""Each result's own footprints, each building once, and what changed."""
MOST_POOLED = 1_000_000
"""Passes over one place with more footprints than this are drawn as they are."""

_LEAST_OVERLAP_DEGREES = 1e-4  # about ten metres, by which neighbouring scenes' outlines may cross
_DECIMALS = 7


@dataclass(frozen=True)
class Contents:
    """An output at one moment."""

    results: list[StoredResult]
    """The current ones, in the order of their times. Later ones lie on top."""
    comparisons: list[StoredChanges]
    """The earliest first."""
    faults: list[str]
    inventory: Inventory
    _boxes: dict[str, Array] = field(default_factory=dict, init=False)

    @cached_property
    def version(self) -> str:
        """It differs whenever anything that the map shows does."""
        keys = [each.key for each in self.datasets("pass")] + list(self._comparisons)
        return hashlib.sha256(repr([keys, self.faults]).encode()).hexdigest()[:16]

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each result's place in `results`, by its id."""
        return {result.result_id: number for number, result in enumerate(self.results)}

    def datasets(self, view: str, chosen: str | None = None) -> list[Dataset]:
        """Returns what a view shows of the whole output, or of one result or comparison."""
        if chosen in self.numbers:
            return [self._passes[self.numbers[chosen]]]
        if chosen:
            changes = self._comparisons.get(chosen)
            return [changes_of(changes, self._result(changes.after_id))] if changes else []
        return getattr(self, VIEWS[view])

    def boxes(self, view: str, chosen: str | None = None) -> Array:
        """Returns the west, south, east and north of those datasets."""
        if chosen:
            return _boxes_of(self.datasets(view, chosen))
        if view not in self._boxes:
            self._boxes[view] = _boxes_of(self.datasets(view))
        return self._boxes[view]

    def picture_of(self, chosen: str | None) -> str | None:
        """Returns the id of the result whose picture lies under a result or a comparison."""
        changes = self._comparisons.get(chosen or "")
        return self._current_id(changes.after_id) if changes else chosen

    def described(self) -> Json:
        """Returns the scenes and comparisons as the page lists them."""
        scenes = map(
            _described_scene, self.results, _rings([each.outline for each in self.results])
        )
        outlines = _rings([each.outline for each in self.comparisons])
        unpooled = [group for group in self._groups if not _can_pool(group)]
        return {
            "scenes": list(scenes),
            "comparisons": [
                _described_comparison(changes, rings, self._current_id)
                for changes, rings in zip(self.comparisons, outlines, strict=True)
            ],
            "has_passes": any(map(_spans_time, self._groups)),
            "unpooled": sum(len(group) for group in unpooled if len(group) > 1),
            "faults": self.faults,
        }

    def _result(self, result_id: str) -> StoredResult | None:
        number = self.numbers.get(self._current_id(result_id))
        return None if number is None else self.results[number]

    def _current_id(self, result_id: str) -> str:
        """A result that was compared and then run again is shown by the newer run's picture."""
        return self._reruns.get(result_id, result_id)

    @cached_property
    def _reruns(self) -> dict[str, str]:
        current = {(each.source_id, each.taken): each.result_id for each in self.results}
        return {
            each.result_id: current.get((each.source_id, each.taken), each.result_id)
            for each in self.inventory.superseded
        }

    @cached_property
    def _comparisons(self) -> dict[str, StoredChanges]:
        return {each.id: each for each in self.comparisons}

    @cached_property
    def _passes(self) -> list[Dataset]:
        return list(map(footprints_of, self.results))

    @cached_property
    def _groups(self) -> list[list[StoredResult]]:
        return _overlapping(self.results)

    @cached_property
    def _buildings(self) -> list[Dataset]:
        found: list[Dataset] = []
        for group in self._groups:
            if _can_pool(group):
                found.append(self._pooled(group, "buildings"))
            else:
                found += (self._passes[self.numbers[each.result_id]] for each in group)
        return found

    @cached_property
    def _changes(self) -> list[Dataset]:
        """Each place shows its latest comparison. With no comparisons, pooled passes say it."""
        if not self.comparisons:
            groups = filter(_spans_time, filter(_can_pool, self._groups))
            return [self._pooled(group, "changes") for group in groups]
        tree, found = shapely.STRtree([each.outline for each in self.comparisons]), []
        for number, changes in enumerate(self.comparisons):
            near = tree.query(outline := tree.geometries[number], "intersects")
            hidden = shapely.union_all(tree.geometries[near[near > number]])
            if not (outline - hidden).buffer(-_LEAST_OVERLAP_DEGREES / 10).is_empty:
                found.append(changes_of(changes, self._result(changes.after_id), hidden or None))
        return found

    @cached_property
    def _superseded(self) -> dict[str, list[StoredResult]]:
        by_source = defaultdict(list)
        for result in self.inventory.superseded:
            by_source[result.source_id].append(result)
        return by_source

    def _pooled(self, group: list[StoredResult], layer: str) -> Dataset:
        """Superseded runs are pooled too, since buildings keep the ids that those gave them."""
        names = sorted({result.source_id for result in group})
        superseded = [each for name in names for each in self._superseded.get(name, ())]
        return pooled_from(replace(self.inventory, current=group, superseded=superseded), layer)


def _overlapping(results: list[StoredResult]) -> list[list[StoredResult]]:
    """Groups results whose boxes overlap, directly or through others, and keeps their order."""
    if not results:
        return []
    parts, owners = shapely.get_parts([each.outline for each in results], return_index=True)
    inner = shapely.bounds(parts) + np.array([1, 1, -1, -1]) * _LEAST_OVERLAP_DEGREES / 2
    # Passes often have one box, and a thousand of them would make a million pairs.
    distinct, box_of_part = np.unique(inner.round(5), axis=0, return_inverse=True)
    boxes = np.asarray(shapely.box(*distinct.T))
    pairs = shapely.STRtree(boxes).query(boxes) + len(results)
    links = np.hstack([pairs, [owners, box_of_part.ravel() + len(results)]])
    size = len(results) + len(boxes)
    _, labels = connected_components(coo_array((np.ones(links.shape[1]), links), (size, size)))
    groups: dict[int, list[StoredResult]] = {}
    for label, result in zip(labels.tolist(), results, strict=False):
        groups.setdefault(label, []).append(result)
    return list(groups.values())


def _boxes_of(datasets: list[Dataset]) -> Array:
    return np.array([each.bbox for each in datasets]).reshape(-1, 4).T


def _can_pool(group: list[StoredResult]) -> bool:
    return len(group) > 1 and sum(each.building_count for each in group) <= MOST_POOLED


def _spans_time(group: list[StoredResult]) -> bool:
    return group[0].taken != group[-1].taken


def _rings(outlines: Sequence[BaseGeometry]) -> list[list[list[list[float]]]]:
    """Returns the outer rings of each outline."""
    parts, owners = shapely.get_parts(np.array(outlines, object), return_index=True)
    rings = shapely.get_exterior_ring(parts)
    points = shapely.get_coordinates(rings).round(_DECIMALS).tolist()
    ends = shapely.get_num_coordinates(rings).cumsum().tolist()
    found: list[list[list[list[float]]]] = [[] for _ in outlines]
    for owner, (start, end) in zip(owners.tolist(), pairwise([0, *ends]), strict=True):
        found[owner].append(points[start:end])
    return found


def _described_scene(result: StoredResult, rings: object) -> Json:
    return {
        "source_id": result.source_id,
        "result_id": result.result_id,
        "datetime": result.taken.isoformat(),
        "bbox": result.bbox,
        "rings": rings,
        "building_count": result.building_count,
        "area_km2": result.area_km2,
        "unusable_km2": result.unusable_km2,
        "warnings": result.warnings,
    }


def _described_comparison(
    changes: StoredChanges, rings: object, current_id: Callable[[str], str]
) -> Json:
    properties = changes.item["properties"]
    sides = list(map(mapping, properties["rooftrace:before"]))
    layers = [text(each.get("layer")) for each in sides]
    codes = map(str, listed(properties.get("rooftrace:warnings")))
    return {
        "id": changes.id,
        "source_id": text(properties.get("rooftrace:source_id")),
        "datetime": text(properties.get("datetime")),
        "bbox": box_of(changes.outline),
        "rings": rings,
        "counts": changes.counts,
        "before": list(map(current_id, changes.before_ids)),
        "after": current_id(changes.after_id),
        "shift_m": max(math.hypot(*listed(each.get("shift_m"))) for each in [{}, *sides]),
        "layer": next((hrefs.name(each) for each in layers if each), None),
        "warnings": [
            f"{WARNINGS[code].capitalize()}." if code in WARNINGS else code for code in codes
        ],
    }
