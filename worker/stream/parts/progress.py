"""Shows how far large scenes have come, in the log and in the metrics."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from worker.metrics import Metrics
from worker.stream.parts.jobs import PlannedScene


@contextmanager
def following(metrics: Metrics, parts: int) -> Iterator[Callable[[int], None]]:
    """Counts a scene as in progress. Gives a function to call with the number of parts done."""
    done = 0

    def update(now_done: int) -> None:
        nonlocal done
        metrics.scene_parts.labels("done").inc(now_done - done)
        metrics.scene_parts.labels("left").dec(now_done - done)
        done = now_done

    metrics.scene_parts.labels("left").inc(parts)
    try:
        yield update
    finally:
        metrics.scene_parts.labels("done").dec(done)
        metrics.scene_parts.labels("left").dec(parts - done)


def note_part(
    metrics: Metrics, log: Any, scene: PlannedScene, number: int, done: int, began: float
) -> None:
    metrics.count_part("done")
    log.info(
        "part_done",
        source_id=scene.source.id,
        part=number + 1,
        done=done,
        parts=scene.parts,
        seconds=round(time.monotonic() - began, 3),
    )
