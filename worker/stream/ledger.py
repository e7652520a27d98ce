"""What may be committed for one partition, when its messages finish in any order.

The committed offset is that of the oldest open message. Its metadata lists the open messages, so
the next owner redoes those alone, and knows how many workers have died on each.
"""

import json
from dataclasses import dataclass
from typing import Self

VERSION = 1


@dataclass
class Progress:
    """How far one message has come."""

    items_done: int = 0
    items: int = 0
    """How many it holds, or 0 before it is unwrapped."""
    deaths: int = 0
    """Workers that died while they ran the item that is next."""
    running: bool = False


class Ledger:
    def __init__(self, offset: int) -> None:
        self.read_to = offset
        """The next offset to fetch."""
        self._inherited_to = 0
        self._open: dict[int, Progress] = {}

    @classmethod
    def restored(cls, offset: int, metadata: str) -> Self:
        """Metadata that is not ours, or was written for another offset, is passed over."""
        ledger = cls(offset)
        try:
            saved = json.loads(metadata)
            if (saved["version"], saved["at"]) == (VERSION, offset):
                ledger._open, ledger._inherited_to = (
                    {offset + step: Progress(*counts) for step, *counts in saved["open"]},
                    int(saved["read_to"]),
                )
        except (ValueError, LookupError, TypeError):
            pass
        return ledger

    @property
    def offset(self) -> int:
        """Every message before it has ended."""
        return min([self.read_to, *self._open])

    def open(self, offset: int) -> Progress | None:
        """Take a fetched message. None if the last owner finished it."""
        self.skip_to(offset)
        self.read_to = offset + 1
        if offset >= self._inherited_to:
            self._open[offset] = Progress()
        return self._open.get(offset)

    def close(self, offset: int) -> None:
        self._open.pop(offset, None)

    def skip_to(self, position: int) -> None:
        """Pass offsets that hold no message: transaction markers, and what retention deleted."""
        if position < self.read_to:
            self._inherited_to = 0  # the log was cut back, and its offsets will be used again
        else:
            for gone in [offset for offset in self._open if self.read_to <= offset < position]:
                del self._open[gone]
        self.read_to = position

    def to_commit(self, *, handing_over: bool = False) -> tuple[int, str]:
        """A running job is written down as a death: if it is one, there is no later chance."""
        at = self.offset
        read_to = max(self.read_to, self._inherited_to)
        if read_to == at:
            return at, ""
        rows = [
            [offset - at, p.items_done, p.items, p.deaths + (p.running and not handing_over)]
            for offset, p in self._open.items()
        ]
        saved = {"version": VERSION, "at": at, "read_to": read_to, "open": rows}
        return at, json.dumps(saved, separators=(",", ":"))
