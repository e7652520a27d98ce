"""Scores `compare` on labelled pairs: folders `<place>-<n>.before` and `<place>-<n>.after`.

Each building in the earlier folder's truth.geojson has a `fate`: standing, destroyed or unclear.
"""

import json
from dataclasses import astuple, dataclass
from operator import add
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Array
from worker.common.errors import InvalidInputError
from worker.compare.sides import Layer, Pass
from worker.compare.steps import find_changes
from worker.inputs.sources import find_one_source
from worker.results.columns import shapes_of
from worker.settings import Settings
from worker.storage import Access

FATES = ("standing", "destroyed", "unclear")
_CALLING_COVER = 0.25
"""A building is called gone if a `gone` outline covers this share of it."""


@dataclass(frozen=True)
class ChangeTally:
    """Counts of true buildings, which add up over pairs."""

    destroyed: int = 0
    standing: int = 0
    destroyed_called_gone: int = 0
    standing_called_gone: int = 0
    gone_on_nothing: int = 0
    """`gone` outlines that lie on no true building."""

    def __add__(self, other: "ChangeTally") -> "ChangeTally":
        return ChangeTally(*map(add, astuple(self), astuple(other)))

    @property
    def scores(self) -> dict[str, float]:
        right = self.destroyed_called_gone
        calls = right + self.standing_called_gone + self.gone_on_nothing
        return {
            "destroyed": self.destroyed,
            "standing": self.standing,
            "f1": 2 * right / max(calls + self.destroyed, 1),
            "precision": right / max(calls, 1),
            "recall": right / max(self.destroyed, 1),
            "false_gone": self.standing_called_gone / max(self.standing, 1),
        }


def pair_folders(scenes: list[Path]) -> list[Path]:
    """Keeps the labelled scenes that are the earlier half of a pair."""
    earlier = (each.resolve() for each in scenes)
    return [each for each in earlier if each.suffix == ".before" and _later(each).is_file()]


def score_pair(folder: Path, settings: Settings) -> dict[str, ChangeTally]:
    """Compares the later scene with the earlier one, and with the true outlines as a layer."""
    labels, fates = _truth(folder / "truth.geojson")
    earlier, later = (
        Pass.of_source(find_one_source(item, settings), settings).detected(settings)
        for item in (folder / "item.json", _later(folder))
    )
    tallies = {"pictures": tally_changes(find_changes([earlier], later, settings), labels, fates)}
    if len(labels):
        layer = Layer(str(folder / "truth.geojson"), Access.for_labelled_scenes(settings))
        tallies["outlines"] = tally_changes(find_changes(layer, later, settings), labels, fates)
    return tallies


def tally_changes(rows: pa.Table, labels: Array, fates: Array) -> ChangeTally:
    gone = shapes_of(rows)[rows["change"].to_numpy() == "gone"]
    calls, hit = shapely.STRtree(labels).query(gone, "intersects")
    cover = shapely.area(shapely.intersection(gone[calls], labels[hit])) / shapely.area(labels[hit])
    called = fates[np.unique(hit[cover >= _CALLING_COVER])]
    return ChangeTally(
        destroyed=int(np.sum(fates == "destroyed")),
        standing=int(np.sum(fates == "standing")),
        destroyed_called_gone=int(np.sum(called == "destroyed")),
        standing_called_gone=int(np.sum(called == "standing")),
        gone_on_nothing=len(gone) - len(np.unique(calls)),
    )


def _later(folder: Path) -> Path:
    return folder.with_suffix(".after") / "item.json"


def _truth(path: Path) -> tuple[Array, Array]:
    try:
        features = json.loads(path.read_bytes())["features"]
        fates = np.array([each["properties"]["fate"] for each in features], object)
        labels = np.array([shapely.geometry.shape(each["geometry"]) for each in features], object)
        if unknown := set(fates) - set(FATES):
            raise ValueError(f"one is {unknown.pop()!r}")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        detail = f"each building of {path} needs an outline, and a `fate` of {', '.join(FATES)}"
        raise InvalidInputError("invalid_item", f"{detail}: {error}") from None
    return shapely.make_valid(labels), fates
