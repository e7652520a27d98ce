"""The choices that a run may change."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    steps: int = 60_000
    minutes: float | None = None
    """If set, the run takes as many steps as fit into this time."""
    learning_rate: float = 6e-4
    warm_up_steps: int = 100
    cooling_steps: int | None = None
    """The last steps, over which the learning rate falls to zero. By default, two fifths."""
    is_gentle: bool = False
    """It freezes the first layers and all statistics, so that few chips cannot skew them."""
    seed: int = 0
    leave_out: Sequence[str] = ()
    """Places that are kept whole for validation."""
