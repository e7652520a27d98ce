"""Asks `compare` whether buildings went or appeared between two passes."""

from collections.abc import Callable
from contextlib import ExitStack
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


class Question(NamedTuple):
    """Whether some sightings of one look are absent from another look."""

    own: int
    other: int
    asked: Array
    unchanged: Array
    """Sightings of `own` that the other look has too. They show how common change is nearby."""


class Evidence:
    """Judges by both pictures where they are still there, and else by the footprints alone."""

    def __init__(self, settings: Settings, access: Access, warn: Callable[[str], None]) -> None:
        self._settings, self._access, self._warn = settings, access, warn
        self._has_picture: dict[StoredResult, bool] = {}
        self._compared: dict[tuple[StoredResult, StoredResult], pa.Table | None] = {}
        self._cell: Cell | None = None

    @property
    def without_pictures(self) -> int:
        """How many of the results that were asked about had none."""
        return sum(not each for each in self._has_picture.values())

    def has_picture(self, result: StoredResult) -> bool:
        if result not in self._has_picture:
            with ExitStack() as files:
                picture = Pass.of_result(result, self._access).open_picture(self._settings, files)
            self._has_picture[result] = picture is not None
        return self._has_picture[result]

    def judge(self, sightings: Sightings, question: Question) -> Array:
        """Returns a VERDICT for each sighting that is asked about."""
        own, other = (sightings.looks[each].result for each in (question.own, question.other))
        if not (own.is_dated and other.is_dated):
            return np.zeros(len(question.asked), VERDICT)
        if not self.has_picture(other):
            return _by_footprints(sightings, question)
        is_later = own.taken > other.taken
        rows = self._changes(sightings.cell, *((other, own) if is_later else (own, other)))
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
