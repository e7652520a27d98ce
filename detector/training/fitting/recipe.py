"""The choices that a run may change."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    steps: int = 60_000
    learning_rate: float = 6e-4
    cooling_steps: int | None = None
    """The last steps, over which the learning rate falls to zero. By default, two fifths."""
    seed: int = 0
    leave_out: Sequence[str] = ()
    """Places that are kept whole for validation."""
