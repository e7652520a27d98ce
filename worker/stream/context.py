"""What the handling of every message needs of its worker."""

from dataclasses import dataclass

from worker.kafka.publisher import Publisher
from worker.metrics import Metrics
from worker.settings import Settings
from worker.storage import Output
from worker.stream.group import Group
from worker.stream.in_flight import InFlight
from worker.stream.outages import Outages
from worker.stream.parts.sharing import PartSender
from worker.stream.pool import Pool


@dataclass(frozen=True, kw_only=True)
class Context:
    settings: Settings
    metrics: Metrics
    group: Group
    in_flight: InFlight
    pool: Pool
    output: Output
    can_keep_parts: bool
    """Whether the output may hold work files."""
    outages: Outages
    publisher: Publisher
    part_sender: PartSender
