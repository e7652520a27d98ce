"""Fit the scorer on chips that the network never saw."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from shapely import Polygon
from sklearn.neural_network import MLPClassifier

from detector.fused.model import candidates
from detector.fused.network import Network
from detector.fused.scorer import Scorer
from detector.outline import trace
from detector.scores import matches
from detector.types import Array, Footprint, Tile
from training.chips import Chip, group
from training.crops import PIXEL_M, panchromatic, sensor

_CHIPS_A_PLACE = 40
_LOOSELY_LABELLED = {"atlanta-oblique", "dubai", "tartu"}
"""Their labels lie metres off the roofs, so a right footprint would be taught as a wrong one."""


@dataclass(frozen=True)
class Sighting:
    """What the network made of one chip, and the truth."""

    place: str
    tile: Tile
    logits: Array
    truth: list[Polygon]


def sightings(network: Network, chips: list[Chip], seed: int) -> Iterator[Sighting]:
    """Each chip as it is, then as two other sensors might see it, the last with no sun."""
    rng = np.random.default_rng(seed)
    aligned = (chip for chip in chips if chip.place not in _LOOSELY_LABELLED)
    for place, members in group(lambda chip: chip.place, aligned).items():
        for pick in rng.permutation(len(members))[:_CHIPS_A_PLACE]:
            chip = members[pick]
            zoom = chip.pixel_m / PIXEL_M
            outlines = trace(chip.labels, chip.pixel_m, square=False).values()
            truth = [shapely.transform(each, lambda xy, by=zoom: xy * by) for each in outlines]
            image = cv2.resize(chip.image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
            valid = cv2.resize(chip.valid.view(np.uint8), image.shape[1::-1]) > 0
            plain = np.atleast_3d(image).mean(axis=2)
            other, last = (sensor(rng, panchromatic(rng, image), np.ptp(plain)) for _ in range(2))
            for values, shadow in zip(
                (plain, other, last), (chip.shadow_azimuth, chip.shadow_azimuth, None), strict=True
            ):
                grey = chip.stretch(values[valid]).apply(values, valid)
                tile = Tile(grey=grey, valid=valid, pixel_m=PIXEL_M, shadow_azimuth=shadow)
                yield Sighting(place, tile, network.infer(grey, shadow), truth)


def examples(seen: list[Sighting]) -> tuple[Array, Array, Array]:
    """Each candidate's cues, whether it matches, and a weight that evens out the places."""
    rows, right, places = [], [], []
    for each in seen:
        polygons, cues = candidates(each.tile, each.logits)
        rows.append(cues)
        right.append(matches([Footprint(p, 1) for p in polygons], each.truth, unit_m=PIXEL_M))
        places += [each.place] * len(cues)
    counts = Counter(places)
    weights = np.array([counts[place] ** -0.5 for place in places])
    return np.concatenate(rows), np.concatenate(right), weights / weights.mean()


def fit_scorer(cues: Array, right: Array, weights: Array, seed: int) -> Scorer:
    mean, spread = cues.mean(axis=0), cues.std(axis=0) + 1e-6
    perceptron = MLPClassifier(
        (8,), "tanh", solver="lbfgs", alpha=8.0, max_iter=2000, tol=1e-4, random_state=seed
    ).fit((cues - mean) / spread, right, sample_weight=weights)
    (hidden, output), (hidden_bias, output_bias) = perceptron.coefs_, perceptron.intercepts_
    return Scorer(
        hidden / spread[:, None], hidden_bias - (mean / spread) @ hidden, output[:, 0], output_bias
    )
