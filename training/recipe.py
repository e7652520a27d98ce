"""The choices that a run may change. The defaults made the shipped model."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    steps: int = 3400
    learning_rate: float = 6e-4
    seed: int = 0
    frozen_stages: int = 2
    """Of the encoder's four. The first two see only edges, and cost a quarter of a step."""
    leave_out: Sequence[str] = ()
    """Places that are kept whole for validation."""
