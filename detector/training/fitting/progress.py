"""What a run prints while it works."""

import time
from statistics import fmean

_EVERY_S = 20


def say(text: str) -> None:
    print(time.strftime("%H:%M:%S"), text, flush=True)


class Progress:
    """A line for the first step and the last, and a few a minute between them."""

    def __init__(self, steps: int) -> None:
        self._steps, self._since, self._wait_s = steps, time.monotonic(), 0
        self._losses: list[float] = []

    def note(self, step: int, loss: float) -> None:
        self._losses.append(loss)
        elapsed = time.monotonic() - self._since
        if elapsed >= self._wait_s or step == self._steps:
            pace = elapsed / len(self._losses)
            left = f"{pace:.2f} s a step, {(self._steps - step) * pace / 60:.0f} min left"
            say(f"step {step} of {self._steps}: loss {fmean(self._losses):.4f}, {left}")
            self._losses, self._since, self._wait_s = [], time.monotonic(), _EVERY_S
