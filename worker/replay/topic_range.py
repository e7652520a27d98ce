"""Which messages of a topic a replay takes."""

import re
from dataclasses import dataclass

from worker.inputs.arguments import Period


@dataclass(frozen=True, kw_only=True)
class TopicRange:
    sent: Period = Period()  # noqa: RUF009  (it is frozen)
    offsets: tuple[int | None, int | None] = (None, None)
    partitions: tuple[int, ...] = ()
    reasons: tuple[str, ...] = ()

    def flags(self) -> list[str]:
        """Those that are in use, as the user wrote them."""
        used = {
            self.sent.flag("--sent-"): self.sent != Period(),
            "--offsets": self.offsets != (None, None),
            "--partition": self.partitions,
            "--reason": self.reasons,
        }
        return [flag for flag, value in used.items() if value]


def parse_offsets(text: str) -> tuple[int | None, int | None]:
    ends = re.fullmatch(r"(\d*):(\d*)", text)
    if not ends or (all(ends.groups()) and int(ends[1]) > int(ends[2])):
        raise ValueError("write it as FIRST:LAST, FIRST: or :LAST")
    return int(ends[1]) if ends[1] else None, int(ends[2]) if ends[2] else None
