"""The choices that a run may change."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    steps: int = 46_000
    learning_rate: float = 1e-3
    seed: int = 0
    leave_out: Sequence[str] = ()
    """Places that are kept whole for validation."""
