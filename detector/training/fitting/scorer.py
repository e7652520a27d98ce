"""Fit the scorer on chips that the network never saw."""

from collections import Counter

import numpy as np
from sklearn.neural_network import MLPClassifier

from detector.fused.scorer import Scorer
from detector.scores import matches
from detector.training.data.cutting import PIXEL_M
from detector.training.validation import Prediction
from detector.types import Array, Footprint

_COARSE_WEIGHT = 0.4
"""Few scenes are so coarse."""
_FEW_CANDIDATES = 200
"""A place with fewer weighs no more for each of them."""


def examples(predictions: list[Prediction]) -> tuple[Array, Array, Array]:
    """Each candidate's cues, whether it matches, and a weight that evens out the places."""
    right, places, shares = [], [], []
    for each in predictions:
        found = [Footprint(polygon, 1) for polygon in each.polygons]
        right.append(matches(found, each.sample.truth, unit_m=PIXEL_M))
        places += [each.sample.chip.place] * len(found)
        shares += [_COARSE_WEIGHT if each.sample.is_coarse else 1] * len(found)
    counts = Counter(places)
    weights = np.array([max(counts[place], _FEW_CANDIDATES) ** -0.5 for place in places]) * shares
    cues = np.concatenate([each.cues for each in predictions])
    return cues, np.concatenate(right), weights / weights.mean()


def fit_scorer(cues: Array, right: Array, weights: Array, seed: int) -> Scorer:
    mean, spread = cues.mean(axis=0), cues.std(axis=0) + 1e-6
    perceptron = MLPClassifier(
        (8,), "tanh", solver="lbfgs", alpha=8.0, max_iter=2000, tol=1e-4, random_state=seed
    ).fit((cues - mean) / spread, right, sample_weight=weights)
    (hidden, output), (hidden_bias, output_bias) = perceptron.coefs_, perceptron.intercepts_
    return Scorer(
        hidden / spread[:, None], hidden_bias - (mean / spread) @ hidden, output[:, 0], output_bias
    )
