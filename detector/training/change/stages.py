"""Fits the judge's stages on pairs that neither network was trained on, and scores each cue set."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from sklearn.linear_model import LogisticRegression

from detector.change.cues import Cues
from detector.change.judge import Evidence, Logistic, Stage
from detector.change.match import match
from detector.change.network import OUTPUTS, PairNetwork
from detector.change.side import Side
from detector.fused.network import Network
from detector.training.change.examples import Truth, detected, drawn_outlines, misregistration
from detector.training.change.pairs import Pair
from detector.types import Array, Method

Names = tuple[str, ...]

_OUTLINE = ("size", "cover", "iou", "support", "missed")
_DETECTED = (*_OUTLINE, "confidence", "sure_and_missed")
_ONE_PICTURE = ("outline_edges", "roughness", "squareness", "other_roof")
_TWO_PICTURES = ("correlation", "agreement_around", "roughening", "own_squareness", "vanished")
_FOOTPRINT = ("size", "confidence", "company")


def _in_stages(first: Names, *more: str) -> list[Names]:
    return [first, (*first, *more), (*first, *more, "roof")]


CHANGE_CUES: dict[Evidence, list[Names]] = {
    Evidence.PICTURES: _in_stages((*_DETECTED, "agreement"), *_ONE_PICTURE, *_TWO_PICTURES),
    Evidence.OTHER_PICTURE: _in_stages(_DETECTED, *_ONE_PICTURE),
    Evidence.FOOTPRINTS: [_DETECTED],
    Evidence.LAYER_AND_PICTURE: _in_stages(_OUTLINE, *_ONE_PICTURE),
    Evidence.LAYER: [_OUTLINE],
}
"""The cues of each stage, for each kind of evidence."""

# On the held-out pairs, under 1% of the changes that the last stage finds lie outside these. A
# likely change always reaches the second stage, which looks for cloud.
_DOUBTS = [(-1.8, 1e9), (-1.0, 5.5), (0.0, 0.0)]
_REAL_PAIR_WEIGHT = 3
"""How much more an unchanged building counts if its two pictures are both real."""
_MOST_BUILDINGS = 12
_FALSE_SHARE = 0.01


@dataclass(frozen=True)
class Table:
    """Measured cues and the truth, as columns with a value for each outline."""

    columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @classmethod
    def joined(cls, pieces: list[dict[str, Array]]) -> "Table":
        kept = list(filter(None, pieces))
        return cls({name: np.concatenate([each[name] for each in kept]) for name in kept[0]})

    def where(self, rows: Array) -> "Table":
        return Table({name: values[rows] for name, values in self.columns.items()})


def measure(
    rng: Generator, pairs: Iterable[Pair], method: Method, networks: tuple[PairNetwork, Network]
) -> tuple[Table, Table]:
    """The cues of the first picture's footprints, and those of its true outlines as a layer."""
    footprints, layers = [], []
    for pair in pairs:
        own, other = (detected(method, grey, pair) for grey in (pair.own, pair.other))
        layer = Side(outlines=drawn_outlines(rng, pair))
        if len(own.outlines):
            names = CHANGE_CUES[Evidence.PICTURES][-1]
            footprints.append(_rows(rng, pair, (own, other), networks, names))
        if len(layer.outlines) and not pair.is_repeated:
            names = CHANGE_CUES[Evidence.LAYER_AND_PICTURE][-1]
            layers.append(_rows(rng, pair, (layer, other), networks, names))
    return Table.joined(footprints), Table.joined(layers)


def fit_building(pairs: Iterable[Pair], method: Method, network: PairNetwork) -> Logistic:
    """Fits the odds that a footprint is a building. A weak one on its own seldom is."""
    pieces = []
    for pair in pairs:
        own = detected(method, pair.own, pair)
        if (chosen := np.arange(len(own.outlines))).size:
            matches = match(own, chosen, own, np.zeros((len(chosen), 2)))
            cues, truth = (
                Cues(own, chosen, own, matches, (network, None)),
                Truth.of(own.outlines, pair),
            )
            pieces.append({name: cues[name] for name in _FOOTPRINT} | {"truth": truth.is_building})
    table = Table.joined(pieces)
    return _fit(table, _FOOTPRINT, table["truth"])


def fit_stages(footprints: Table, layers: Table) -> dict[Evidence, list[Stage]]:
    """Each stage is fitted on all buildings, since those that reach a late one are too few."""
    stages = {}
    for evidence, cue_sets in CHANGE_CUES.items():
        table = _judged(_table_for(evidence, footprints, layers))
        changes = (_fit_change(table, names) for names in cue_sets)
        stages[evidence] = list(map(Stage, changes, _DOUBTS))
    return stages


def report(footprints: Table, layers: Table) -> Iterator[str]:
    """For several sets of cues: the share of changes found where 1% of the rest are miscalled.

    Each set is fitted on half of the pairs and scored on the others.
    """
    for evidence, cue_sets in CHANGE_CUES.items():
        table = _judged(_table_for(evidence, footprints, layers))
        fitted, scored = (table.where(table["half"] == half) for half in (0, 1))
        choices = {"first stage": cue_sets[0]}
        if len(cue_sets) > 1:
            choices |= {
                "plain cues": _without_network(cue_sets[1]),
                "plain cues and roofs": _without_network(cue_sets[2]),
                "network": tuple(name for name in cue_sets[1] if name in OUTPUTS),
                "all": cue_sets[2],
            }
        models = {
            title: _fit(fitted, names, fitted["is_missing"], fitted["weight"])
            for title, names in choices.items()
        }
        models["shipped"] = _fit_change(fitted, cue_sets[-1])
        for title, model in models.items():
            logits, missing = model.logit(scored), scored["is_missing"]
            cut = np.quantile(logits[~missing], 1 - _FALSE_SHARE)
            yield f"{evidence}, {title}: finds {np.mean(logits[missing] > cut):.3f}"


def _rows(
    rng: Generator,
    pair: Pair,
    sides: tuple[Side, Side],
    networks: tuple[PairNetwork, Network],
    names: Names,
) -> dict[str, Array]:
    own, other = sides
    # A crop's edge cuts half of its buildings, and a scene's edge very few.
    whole = np.flatnonzero(~other.is_cut(own.outlines) | (rng.random(len(own.outlines)) < 0.1))
    chosen = rng.permutation(whole)[:_MOST_BUILDINGS]
    if not len(chosen):
        return {}
    matches = match(own, chosen, other, misregistration(rng, len(chosen)))
    cues, truth = Cues(own, chosen, other, matches, networks), Truth.of(own.outlines[chosen], pair)
    if pair.is_repeated and pair.kind == "unchanged":
        # The labels are only a model's, but whatever stands there has not changed.
        truth = replace(truth, is_building=np.ones(len(chosen), bool))
    return {name: cues[name] for name in names} | {
        "is_building": truth.is_building,
        "is_missing": truth.is_missing,
        "is_clear": truth.is_clear,
        "is_repeated": np.full(len(chosen), pair.is_repeated),
        "half": np.full(len(chosen), rng.integers(2)),
    }


def _table_for(evidence: Evidence, footprints: Table, layers: Table) -> Table:
    return layers if evidence in (Evidence.LAYER, Evidence.LAYER_AND_PICTURE) else footprints


def _judged(table: Table) -> Table:
    """The buildings in clear view, weighted so that the changed and the unchanged count alike.

    A model that is fitted with these weights gives a log likelihood ratio.
    """
    table = table.where(table["is_building"] & table["is_clear"])
    missing = table["is_missing"]
    weights = np.where(table["is_repeated"] & ~missing, _REAL_PAIR_WEIGHT, 1.0)
    for rows in (missing, ~missing):
        weights[rows] *= len(weights) / 2 / weights[rows].sum()
    return Table(table.columns | {"weight": weights})


def _fit_change(table: Table, names: Names) -> Logistic:
    """The mean of a fit with the network's cues and one without.

    Painted changes flatter the network, which has learnt the painters' ways. The plain cues have
    not, so they keep half of the say for changes that look like none of the painted ones.
    """
    whole, plain = (
        _fit(table, each, table["is_missing"], table["weight"])
        for each in (names, _without_network(names))
    )
    weights = {name: (whole.weights[name] + plain.weights.get(name, 0)) / 2 for name in names}
    mean = Logistic(weights, (whole.bias + plain.bias) / 2)
    # A mean of two models is less sure than it could be, so it is calibrated again.
    logits = Table({"mean": mean.logit(table)})
    slope, offset = _fit(logits, ("mean",), table["is_missing"], table["weight"])
    scaled = {name: round(each * slope["mean"], 4) for name, each in weights.items()}
    return Logistic(scaled, round(mean.bias * slope["mean"] + offset, 4))


def _without_network(names: Names) -> Names:
    return tuple(name for name in names if name not in OUTPUTS)


def _fit(table: Table, names: Names, targets: Array, weights: Array | None = None) -> Logistic:
    cues = np.column_stack([table[name] for name in names])
    mean, spread = cues.mean(axis=0), cues.std(axis=0) + 1e-6
    model = LogisticRegression(C=0.1).fit((cues - mean) / spread, targets, sample_weight=weights)
    slopes = model.coef_[0] / spread
    bias = float(model.intercept_[0] - slopes @ mean)
    return Logistic(dict(zip(names, slopes.round(4).tolist(), strict=True)), round(bias, 4))
