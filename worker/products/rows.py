"""A batch of footprints as the columns that both footprint files hold."""

from dataclasses import dataclass

from detector.types import Array

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Rows:
    ids: list[str]
    confidence: list[float]
    area_m2: list[float]
    height_m: list[float | None]
    geometry: Array
