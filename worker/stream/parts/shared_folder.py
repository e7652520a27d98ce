"""What the workers on one scene tell each other, through small files beside its parts."""

import json
from dataclasses import dataclass
from itertools import islice

from worker.common.errors import InvalidInputError, RooftraceError
from worker.metrics import REASONS
from worker.pipeline.work_files import part_name, work_folder
from worker.storage import Output
from worker.stream.parts.housekeeping import remove_work
from worker.stream.parts.message import PartMessage

_MOST_FILES = 1_000_000


@dataclass(frozen=True)
class Status:
    stored: frozenset[int]
    failed: frozenset[int]
    published: bool
    """The scene's result, or its dead letter."""

    @property
    def ended(self) -> frozenset[int]:
        return self.stored | self.failed


class SharedFolder:
    """Its calls block. `token` keeps an Item's earlier failure from its next sending."""

    def __init__(self, output: Output, part: PartMessage, token: str) -> None:
        self._output, self._parts, self._token = output, part.parts, token
        self._result_id, self._folder = part.result_id, work_folder(part.result_id)

    def status(self) -> Status:
        listing = islice(self._output.listing(self._folder), _MOST_FILES)
        names = {key.rpartition("/")[2] for key, _ in listing}
        return Status(
            stored=frozenset(n for n in range(self._parts) if part_name(n) in names),
            failed=frozenset(n for n in range(self._parts) if self._failure_name(n) in names),
            published=f"{self._token}.published" in names,
        )

    def mark_failed(self, number: int, error: RooftraceError) -> None:
        note = json.dumps({"reason": error.reason, "detail": error.detail}).encode()
        self._output.put_bytes(f"{self._folder}/{self._failure_name(number)}", note)

    def failure(self, number: int) -> RooftraceError | None:
        """None if its note has gone or is damaged."""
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
        """A failed scene's notes stay until its last part has seen them, or it would leave more."""
        status = self.status()
        all_know = status.published and len(status.ended) == self._parts
        if all_know if status.failed else is_first_part:
            self.remove()

    def remove(self) -> None:
        remove_work(self._output, self._result_id)

    def _failure_name(self, number: int) -> str:
        return f"{number}.{self._token}.failed"
