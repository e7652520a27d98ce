"""The output's `_work/` folder: a scene's state in it, the rights it needs, and sweeping it."""

import asyncio
import json
import uuid
from dataclasses import dataclass
from itertools import islice

import structlog

from worker.common.errors import InvalidInputError, OutageError, RooftraceError
from worker.metrics import REASONS, Metrics
from worker.pipeline.work import (
    SWEEP_EVERY_SECONDS,
    idle_folders,
    part_name,
    remove_work,
    sweep,
    work_folder,
)
from worker.storage import Output
from worker.storage.output import ListingDeniedError
from worker.stream.outages import in_thread
from worker.stream.parts.topic import PartMessage

log = structlog.get_logger()

_MOST_FILES = 1_000_000
_PROBE, _PROBE_SECONDS = ".probe-", 60


@dataclass(frozen=True)
class SceneStatus:
    stored: frozenset[int]
    failed: frozenset[int]
    published: bool
    """The scene's result, or its dead letter."""

    @property
    def ended(self) -> frozenset[int]:
        return self.stored | self.failed


class SharedFolder:
    """Reads and writes the state of one sending of a scene. Its calls block."""

    def __init__(self, output: Output, part: PartMessage, token: str) -> None:
        self._output, self._parts, self._token = output, part.parts, token
        self._result_id, self._folder = part.result_id, work_folder(part.result_id)

    def status(self) -> SceneStatus:
        listing = islice(self._output.listing(self._folder), _MOST_FILES)
        names = {key.rpartition("/")[2] for key, _ in listing}
        return SceneStatus(
            stored=frozenset(n for n in range(self._parts) if part_name(n) in names),
            failed=frozenset(n for n in range(self._parts) if self._failure_name(n) in names),
            published=f"{self._token}.published" in names,
        )

    def has_result(self) -> bool:
        return self._output.size(f"{self._result_id}/item.json") is not None

    def mark_failed(self, number: int, error: RooftraceError) -> None:
        note = json.dumps({"reason": error.reason, "detail": error.detail}).encode()
        self._output.put_bytes(f"{self._folder}/{self._failure_name(number)}", note)

    def failure(self, number: int) -> RooftraceError | None:
        """Read why a part failed. None if its note has gone or is damaged."""
        try:
            note = json.loads(
                self._output.get(f"{self._folder}/{self._failure_name(number)}") or b""
            )
            known = note["reason"] in REASONS["dead_letter"]
            return InvalidInputError(note["reason"], str(note["detail"])) if known else None
        except (ValueError, LookupError, TypeError):
            return None

    def mark_published(self) -> None:
        self._output.put_bytes(f"{self._folder}/{self._token}.published", b"published\n")
        if not self.status().ended:  # another worker assembled it too, and all is cleared up
            self.remove()

    def remove_if_unneeded(self, *, is_first_part: bool) -> None:
        """Remove the folder as the first part, or after a failure as the last to see it."""
        status = self.status()
        all_know = status.published and len(status.ended) == self._parts
        if all_know if status.failed else is_first_part:
            self.remove()

    def remove(self) -> None:
        remove_work(self._output, self._result_id)

    def _failure_name(self, number: int) -> str:
        return f"{number}.{self._token}.failed"


def count_work_files(output: Output, name: str) -> int:
    return sum(1 for _ in islice(output.listing(work_folder(name)), _MOST_FILES))


def can_keep_parts(output: Output) -> bool:
    """Whether this role may list, read and delete there. One for release 1.0.0 need not."""
    try:
        # An earlier probe is tried first, so that a role which cannot delete leaves only one.
        old = [name for name in idle_folders(output, _PROBE_SECONDS) if name.startswith(_PROBE)]
        if not all(remove_work(output, name) for name in old):
            return False
        name = f"{_PROBE}{uuid.uuid4().hex}"
        output.put_bytes(key := f"{work_folder(name)}/probe", b"probe\n")
        return (output.get(key) is not None) & remove_work(output, name)
    except ListingDeniedError:
        return False


async def keep_sweeping(output: Output, metrics: Metrics) -> None:
    """Remove abandoned work every hour."""
    while True:
        try:
            for name in await in_thread(lambda: sweep(output)):
                metrics.discarded.labels("abandoned").inc()
                log.warning("work_discarded", cause="abandoned", result_id=name)
        except OutageError as error:
            log.warning("sweep_failed", detail=error.detail)
        await asyncio.sleep(SWEEP_EVERY_SECONDS)
