"""What the handling of every message needs of its worker."""

from dataclasses import dataclass

from worker.metrics import Metrics
from worker.settings import Settings
from worker.stream.group import Group
from worker.stream.outages import Outages
from worker.stream.pool import Pool
from worker.stream.publisher import Publisher


@dataclass(frozen=True, kw_only=True)
class Context:
    settings: Settings
    metrics: Metrics
    group: Group
    pool: Pool
    outages: Outages
    publisher: Publisher
