"""What a run prints while it works."""

import time
from statistics import fmean
from typing import NamedTuple

_EVERY_S = 20


def say(text: str) -> None:
    print(time.strftime("%H:%M:%S"), text, flush=True)


class StepReport(NamedTuple):
    number: int
    total: int
    seconds: float
    """Of training, with those before the run was resumed."""
    loss: float


class ProgressLog:
    """A line for the first step and the last, and a few a minute between them."""

    def __init__(self) -> None:
        self._since, self._wait_s = time.monotonic(), 0
        self._losses: list[float] = []

    def note(self, step: StepReport) -> None:
        self._losses.append(step.loss)
        elapsed = time.monotonic() - self._since
        if elapsed >= self._wait_s or step.number == step.total:
            pace = elapsed / len(self._losses)
            left = f"{pace:.2f} s a step, {(step.total - step.number) * pace / 60:.0f} min left"
            say(f"step {step.number} of {step.total}: loss {fmean(self._losses):.4f}, {left}")
            self._losses, self._since, self._wait_s = [], time.monotonic(), _EVERY_S
