"""Saves and loads how far a replay has come. schemas/checkpoint.json describes the file."""

import json
from dataclasses import asdict, dataclass

from worker.common.errors import StreamError
from worker.common.fields import Json
from worker.replay.records import Cursor
from worker.settings import Settings
from worker.storage import Output, hrefs

VERSION = 1


@dataclass
class ReplayCounts:
    done: int = 0
    filtered: int = 0
    skipped: int = 0
    bad: int = 0

    def summary(self, verb: str) -> str:
        others = f"{self.filtered} filtered out, {self.skipped} skipped, {self.bad} bad"
        return f"{self.done} {verb}, {others}"


class Checkpoint:
    """A checkpoint file, refused unless it was written for the work that `replay` describes."""

    def __init__(self, location: str, replay: Json, settings: Settings) -> None:
        self._href = hrefs.absolute(location)
        if hrefs.scheme(self._href) not in ("file", "s3", "gs", "az") or self._href.endswith("/"):
            raise StreamError("--checkpoint must be a file's path or a URL in a bucket")
        folder, _, self._name = self._href.rpartition("/")
        self._folder = Output(folder or "/", settings)
        self._replay = json.loads(json.dumps(replay, default=str))
        self._cursor: Cursor = None
        self.is_finished = False
        """Whether a replay with `--once` has read the archive to its end."""

    def load(self) -> tuple[Cursor, ReplayCounts]:
        if (data := self._folder.get(self._name)) is None:
            return None, ReplayCounts()
        try:
            saved = json.loads(data)
            if saved["version"] != VERSION:
                raise StreamError(f"{self._href} was written by a later version of Rooftrace")
            if other := [key for key, ours in self._replay.items() if saved["replay"][key] != ours]:
                raise StreamError(
                    f"{self._href} belongs to a replay with another {' and '.join(other)}: "
                    "repeat that command, or name a new checkpoint"
                )
            self.is_finished = saved.get("finished") is True
            return saved["cursor"], ReplayCounts(**saved["tally"])
        except (ValueError, LookupError, TypeError):
            raise StreamError(f"{self._href} is not a replay's checkpoint") from None

    def save(self, cursor: Cursor, counts: ReplayCounts, *, finished: bool = False) -> None:
        self._cursor = cursor
        saved = {
            "version": VERSION,
            "replay": self._replay,
            "cursor": cursor,
            "tally": asdict(counts),
            "finished": finished,
        }
        self._folder.put_bytes(self._name, json.dumps(saved, indent=2).encode() + b"\n")

    def finish(self, counts: ReplayCounts) -> None:
        self.save(self._cursor, counts, finished=True)
