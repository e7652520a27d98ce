"""Asks `compare` whether buildings went or appeared between two passes."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detector.change.judge import FINDING, load_judge
from detector.change.match import match
from detector.change.side import Side
from detector.change.verdicts import Change, decide
from detector.types import Array
from worker.buildings.cells import Cell
from worker.buildings.sightings import Sightings
from worker.common.errors import InvalidInputError, SkipError
from worker.common.geometry import bounding_boxes
from worker.compare.sides import Pass
from worker.compare.steps import find_changes
from worker.compare.stored import StoredChanges, read_changes
from worker.results.current import Inventory, in_parallel
from worker.results.stored import StoredResult
from worker.settings import Settings
from worker.storage import Access

VERDICT = np.dtype(
    [
        ("change", np.float32),  # the chance that it changed, if that is the verdict, and else 0
        ("stands", np.float32),  # likewise, that the other pass's picture shows it too
        ("has_pictures", np.bool_),
    ]
)

_UNCHANGED = -20.0
_COMPARISONS_KEPT = 8


class Question(NamedTuple):
    """Whether some sightings of one look are absent from another look."""

    own: int
    other: int
    asked: Array
    unchanged: Array
    """Sightings of `own` that the other look has too. They show how common change is nearby."""


class ChangeEvidence:
    """Judges by the pictures, else by what `compare` stored of them, else by footprints alone."""

    def __init__(
        self, inventory: Inventory, settings: Settings, access: Access, warn: Callable[[str], None]
    ) -> None:
        self._inventory, self._settings, self._access = inventory, settings, access
        self._warn = warn
        self._opens: dict[StoredResult, bool] = {}
        self._compared: dict[tuple[StoredResult, StoredResult], pa.Table | None] = {}
        self._cell: Cell | None = None
        self._stored_rows = lru_cache(_COMPARISONS_KEPT)(self._read_stored)

    @property
    def without_pictures(self) -> int:
        """How many of the results that were asked about had none."""
        return sum(not self.has_picture(each) for each in self._opens)

    def has_picture(self, result: StoredResult) -> bool:
        """Whether its picture can be opened, or `compare` has stored verdicts on it."""
        return self._can_open(result) or result.result_id in self._judged_earlier

    def judge(self, sightings: Sightings, question: Question) -> Array:
        """Returns a VERDICT for each sighting that is asked about."""
        own, other = (sightings.looks[each].result for each in (question.own, question.other))
        if not (own.is_dated and other.is_dated):
            return np.zeros(len(question.asked), VERDICT)
        is_later = own.taken > other.taken
        before, after = (other, own) if is_later else (own, other)
        if self._can_open(other):
            rows = self._changes(sightings.cell, before, after)
        elif (before.result_id, after.result_id) in self._stored:
            rows = self._stored_rows(before.result_id, after.result_id)
        else:
            return _by_footprints(sightings, question)
        verdicts = np.zeros(len(question.asked), VERDICT)
        if rows is not None:
            ids = rows["after_id" if is_later else "before_id"].combine_chunks()
            rows = rows.take(pc.index_in(sightings.ids.take(question.asked), ids))
            change = rows["change"].to_numpy()
            is_changed = change == (Change.NEW if is_later else Change.GONE).value
            confidence = rows["confidence"].to_numpy()
            verdicts["change"] = np.where(is_changed, confidence, 0)
            verdicts["stands"] = np.where(change == Change.STANDING.value, confidence, 0)
            verdicts["has_pictures"] = True
        return verdicts

    def _can_open(self, result: StoredResult) -> bool:
        if result not in self._opens:
            with ExitStack() as files:
                picture = Pass.of_result(result, self._access).open_picture(self._settings, files)
            self._opens[result] = picture is not None
        return self._opens[result]

    @cached_property
    def _stored(self) -> dict[tuple[str, str], StoredChanges]:
        """The output's changes Items that had the later picture, by their results' ids."""
        output = self._inventory.output
        keys = [key for (key, _), result in sorted(self._inventory.items.items()) if result is None]
        return {
            (before, changes.after_id): changes
            for changes in in_parallel(partial(read_changes, output), keys, output)
            if changes and changes.item["properties"]["rooftrace:after"].get("has_picture")
            for before in changes.before_ids
        }

    @cached_property
    def _judged_earlier(self) -> set[str]:
        return {result_id for pair in self._stored for result_id in pair}

    def _read_stored(self, before: str, after: str) -> pa.Table:
        rows = self._stored[before, after].rows()
        return rows.select(["change", "confidence", "before_id", "after_id"])

    def _changes(self, cell: Cell, before: StoredResult, after: StoredResult) -> pa.Table | None:
        """Compares two results on a cell, once. Returns None if they cannot be compared."""
        if cell != self._cell:
            self._cell, self._compared = cell, {}
        if (before, after) not in self._compared:
            earlier, later = (Pass.of_result(each, self._access) for each in (before, after))
            box = tuple(bounding_boxes(np.array([cell.ground(rings=1)]))[0])
            try:
                rows = find_changes([earlier], later, self._settings, box=box)
            except (InvalidInputError, SkipError) as error:
                rows = None
                if error.reason != "no_shared_ground":
                    self._warn(f"no change is reported from {after.source_id}: {error}")
            self._compared[before, after] = rows
        return self._compared[before, after]


def _by_footprints(sightings: Sightings, question: Question) -> Array:
    """Runs the steps of `compare` on only the buildings that the other look missed."""
    asked, everyone = question.asked, np.arange(len(question.asked))
    own = Side(
        outlines=sightings.outlines(asked),
        confidence=sightings.confidence[asked],
        searched=sightings.looks[question.own].searched,
    )
    other = Side(outlines=np.empty(0, object), confidence=np.empty(0))
    matches = match(own, everyone, other, np.zeros((len(asked), 2)))
    neighbours = np.zeros(len(question.unchanged), FINDING)
    neighbours["change"] = _UNCHANGED
    neighbours["building"] = neighbours["support"] = neighbours["seen"] = 1
    findings = np.concatenate(
        [load_judge().examine(own, everyone, other, matches, None), neighbours]
    )
    times = [sightings.looks[each].result.taken for each in (question.own, question.other)]
    is_later = (np.arange(len(findings)) < len(asked)) & (times[0] > times[1])
    centres = sightings.centres(np.concatenate([asked, question.unchanged]))
    change, confidence = (each[everyone] for each in decide(findings, is_later, centres))
    verdicts = np.zeros(len(asked), VERDICT)
    verdicts["change"] = confidence * ((change == Change.NEW) | (change == Change.GONE))
    return verdicts
