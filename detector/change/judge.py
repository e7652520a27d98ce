"""The judge: weighs each building's cues into the odds that it changed.

For each kind of evidence, the judge has a short list of stages. A stage is a logistic model.
Each asks for dearer cues than the one before, and sees only the buildings still in doubt.
"""

import hashlib
import json
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit

from detector.change.cues import Cues
from detector.change.match import Matches, moved
from detector.change.network import PairNetwork
from detector.change.side import Side
from detector.fused.network import Network
from detector.types import Array

SHIPPED_JUDGE = Path(__file__).with_name("judge.onnx")
WEIGHTS_KEY = "rooftrace:judge"
_BATCH = 64
"""Buildings whose squares are held at once."""


class Evidence(StrEnum):
    """What there is to judge an outline by."""

    PICTURES = "pictures"
    OTHER_PICTURE = "other_picture"
    """The outline is the detector's, and only the other side has a picture."""
    FOOTPRINTS = "footprints"
    """The outline is the detector's, and the other side has no picture."""
    LAYER_AND_PICTURE = "layer_and_picture"
    LAYER = "layer"
    """The outline is the user's, and the other side has no picture."""

    @classmethod
    def of(cls, own: Side, other: Side) -> "Evidence":
        if own.is_layer:
            return cls.LAYER if other.grey is None else cls.LAYER_AND_PICTURE
        if other.grey is None:
            return cls.FOOTPRINTS
        return cls.OTHER_PICTURE if own.grey is None else cls.PICTURES


class CueColumns(Protocol):
    def __getitem__(self, name: str) -> Array: ...


class Logistic(NamedTuple):
    """A logistic model over named cues."""

    weights: dict[str, float]
    bias: float

    def logit(self, cues: CueColumns) -> Array:
        return sum((cues[name] * each for name, each in self.weights.items()), np.array(self.bias))


class Stage(NamedTuple):
    change: Logistic
    """The log of how many times likelier the cues are if a building is absent than if present."""
    doubt: tuple[float, float]
    """Buildings whose `change` lies between these go on to the next stage."""


FINDING = np.dtype(
    [
        ("change", np.float32),  # as `Stage.change`
        ("building", np.float32),  # the chance that the outline is a building on its own side
        ("support", np.float32),  # as `Matches.support`
        ("hidden", np.float32),  # the chance that cloud or smoke hides it on the other side
        ("paleness", np.float32),  # of its place on the other side, or NaN
        ("seen", np.float32),  # the share of it that the other side saw
        ("is_known", np.bool_),  # it comes from a user's layer
        ("is_cut", np.bool_),  # its own side's edge cuts it
        ("is_trusted", np.bool_),  # the other side's picture is sound, so its misses mean something
    ]
)
"""What the judge finds of one outline. `decide` turns these into verdicts."""


@dataclass(frozen=True)
class Judge:
    """Several threads may use one judge at once."""

    stages: dict[Evidence, list[Stage]]
    building: Logistic
    """The log odds that a footprint is a building at all."""
    pair_network: PairNetwork
    digest: str

    def examine(
        self, own: Side, chosen: Array, other: Side, matches: Matches, roof_network: Network | None
    ) -> Array:
        """A FINDING for each of the chosen outlines of `own`. Only pictures need the network."""
        findings = np.zeros(len(chosen), FINDING)
        cues = Cues(own, chosen, other, matches, (self.pair_network, roof_network))
        evidence = Evidence.of(own, other)
        findings["support"], findings["is_cut"] = matches.support, cues["is_cut"]
        findings["is_trusted"] = True
        findings["paleness"] = other.paleness_at(own.centres[chosen] + matches.steps)
        findings["seen"] = other.share_seen(moved(own.outlines[chosen], matches.steps))
        findings["building"] = 1 if own.is_layer else expit(self.building.logit(cues))
        findings["is_known"] = own.is_layer
        seen = np.flatnonzero(findings["seen"] > 0)
        for start in range(0, len(seen), _BATCH):
            rows = seen[start : start + _BATCH]
            _run_stages(self.stages[evidence], cues.take(rows), findings, rows)
        return findings


def _run_stages(stages: list[Stage], cues: Cues, findings: Array, rows: Array) -> None:
    """Fills in some rows of the findings."""
    for number, stage in enumerate(stages):
        findings["change"][rows] = change = stage.change.logit(cues)
        if number == 1:  # only pictures have a second stage
            findings["hidden"][rows] = expit(cues["other_hidden"])
            findings["seen"][rows] = np.minimum(findings["seen"][rows], cues["valid"])
        doubtful = np.flatnonzero((change > stage.doubt[0]) & (change < stage.doubt[1]))
        if not doubtful.size:
            return
        rows, cues = rows[doubtful], cues.take(doubtful)


@cache
def load_judge(path: Path = SHIPPED_JUDGE) -> Judge:
    onnx = path.read_bytes()
    network = PairNetwork(onnx)
    weights = json.loads(network.metadata[WEIGHTS_KEY])
    stages = {
        Evidence(name): [Stage(Logistic(*change), doubt) for change, doubt in each]
        for name, each in weights["stages"].items()
    }
    digest = hashlib.sha256(onnx).hexdigest()[:16]
    return Judge(stages, Logistic(*weights["building"]), network, digest)
