"""Takes each message from its bytes to its outcomes.

The `dispatcher` gives a free slot to the most urgent message, and starts an `ItemHandler` or a
`PartHandler` for it. A handler runs its jobs through `retries`, has `changes` compare each
result, and ends each item in `outcomes`.
"""

from dataclasses import dataclass

from worker.kafka.publisher import Publisher
from worker.metrics import Metrics
from worker.settings import Settings
from worker.storage import Output
from worker.stream.group.member import GroupMember
from worker.stream.handling.in_flight import InFlight
from worker.stream.jobs.pool import Pool
from worker.stream.outages import Outages
from worker.stream.parts.topic import PartSender


@dataclass(frozen=True, kw_only=True)
class Context:
    """What every handler needs of its worker."""

    settings: Settings
    metrics: Metrics
    group: GroupMember
    in_flight: InFlight
    pool: Pool
    output: Output
    can_keep_parts: bool
    """Whether the output may hold work files."""
    outages: Outages
    publisher: Publisher
    part_sender: PartSender
