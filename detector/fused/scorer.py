"""The chance that a candidate matches a real building, from its cues."""

import json
from dataclasses import dataclass

import numpy as np

from detector.types import Array


@dataclass(frozen=True)
class Scorer:
    """A perceptron with one hidden layer of tanh units."""

    hidden_weights: Array
    hidden_bias: Array
    output_weights: Array
    output_bias: Array

    def confidence(self, cues: Array) -> Array:
        # einsum stays on this thread, where a matrix product would wake BLAS's pool.
        hidden = np.tanh(np.einsum("nc,ch->nh", cues, self.hidden_weights) + self.hidden_bias)
        logit = np.einsum("nh,h->n", hidden, self.output_weights) + self.output_bias
        return 1 / (1 + np.exp(-logit))

    def to_json(self) -> str:
        return json.dumps({name: weights.tolist() for name, weights in vars(self).items()})

    @classmethod
    def from_json(cls, text: str) -> "Scorer":
        return cls(**{name: np.array(weights) for name, weights in json.loads(text).items()})
