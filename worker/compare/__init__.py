"""Compares a later pass with earlier ones, or with a user's layer, and stores what changed.

    sides -> pair -> plan -> examine each part -> assemble -> changes Item

`steps` runs these in order. `stored` defines the format and reads it, without loading GDAL or the
detector. A worker calls the steps through `jobs`, with the earlier side that `history` finds in the
index of `places`.
"""

from dataclasses import dataclass

from worker.common.fields import Json


@dataclass(frozen=True)
class ChangesReport:
    item: Json
    reused: bool
