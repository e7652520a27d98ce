"""What may be committed for one partition, when its messages finish in any order.

A commit's metadata lists the open messages, so the next owner redoes those alone, and knows how
many workers have died on each. The committed offset is that of the oldest open message, except
that it passes deferred ones: an autoscaler would count all that lies behind them as a backlog.
"""

import json
from dataclasses import dataclass
from typing import Self

# Release 1.0.0 ignores metadata of any other version, and would then lose the deferred messages.
VERSION = 1


@dataclass
class Progress:
    """How far one message has come."""

    items_done: int = 0
    items: int = 0
    """How many it holds, or 0 before it is unwrapped."""
    deaths: int = 0
    """Workers that died while they ran the job that is next."""
    running: bool = False
    deferred: bool = False
    """It has had to wait for something that more workers would not bring sooner."""


class OffsetTracker:
    def __init__(self, offset: int, topic_id: str | None = None) -> None:
        self.position = offset
        """The next offset to fetch."""
        self.topic_id = topic_id
        self._inherited_to = 0
        self._open: dict[int, Progress] = {}

    @classmethod
    def restored(cls, offset: int, metadata: str) -> Self:
        """Metadata that is not ours, or was written for another offset, is ignored."""
        try:
            saved = json.loads(metadata)
            if (saved["version"], saved["at"]) != (VERSION, offset):
                return cls(offset)
            still_open = {
                offset + step: Progress(done, items, deaths, deferred=step < 0)
                for step, done, items, deaths in saved["open"]
            }
            tracker = cls(min([offset, *still_open]), saved.get("topic_id"))
            tracker._open, tracker._inherited_to = still_open, int(saved["read_to"])
        except (ValueError, LookupError, TypeError):
            return cls(offset)
        return tracker

    @property
    def read_to(self) -> int:
        """The first offset that no worker has taken."""
        return max(self.position, self._inherited_to)

    @property
    def oldest(self) -> int:
        """Every message before it has ended."""
        return min([self.read_to, *self._open])

    @property
    def has_deferred(self) -> bool:
        return any(progress.deferred for progress in self._open.values())

    def lag(self, end: int) -> int:
        """The messages before `end` that need a worker."""
        active = sum(each.running or not each.deferred for each in self._open.values())
        return max(end - self.read_to, 0) + active

    def unfetched(self, end: int) -> int:
        """The unfinished messages before `end` of which this worker has no copy."""
        inherited = sum(self.position <= offset < end for offset in self._open)
        return max(end - self.read_to, 0) + inherited

    def open(self, offset: int) -> Progress | None:
        """Take a fetched message. None if the last owner finished it."""
        self.skip_to(offset)
        self.position = offset + 1
        if offset >= self._inherited_to:
            self._open[offset] = Progress()
        return self._open.get(offset)

    def close(self, offset: int) -> None:
        self._open.pop(offset, None)

    def skip_to(self, position: int) -> None:
        """Pass offsets that hold no message: transaction markers, and what was deleted."""
        for gone in [offset for offset in self._open if self.position <= offset < position]:
            del self._open[gone]
        self.position = position

    def to_commit(self, *, handing_over: bool = False, least_lag: int = 0) -> tuple[int, str]:
        """A running job is written down as a death: if it is one, there is no later chance.

        A hand-over passes no deferred message, since the next owner may be of release 1.0.0.
        """
        held = [offset for offset, each in self._open.items() if handing_over or not each.deferred]
        at = min([self.read_to - least_lag, *held])
        rows = [
            [offset - at, p.items_done, p.items, p.deaths + (p.running and not handing_over)]
            for offset, p in self._open.items()
        ]
        saved = {"version": VERSION, "topic_id": self.topic_id, "at": at, "read_to": self.read_to}
        return at, json.dumps(saved | {"open": rows}, separators=(",", ":"))
