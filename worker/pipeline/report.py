"""What the pipeline reports of a scene that it has done: its Item, warnings and cost."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

STAGES = ("open", "read", "detect", "write", "upload")
WARNINGS = (
    "assets_left_out",
    "coarse_pixels",
    "coarse_terrain_height",
    "colour_unavailable",
    "constant_terrain_height",
    "datetime_unknown",
    "dem_datum_unknown",
    "grey_from_colour",
    "mostly_unusable",
    "no_valid_pixels",
    "poor_image",
    "sun_angles_invalid",
    "sun_disagrees",
    "sun_from_picture",
    "sun_unknown",
    "view_unknown",
)


@dataclass
class Cost:
    """Wall time in each of `STAGES`, and bytes of imagery read."""

    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    bytes_read: int = 0

    def add(self, other: "Cost") -> None:
        self.seconds = {stage: self.seconds[stage] + other.seconds[stage] for stage in STAGES}
        self.bytes_read += other.bytes_read

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - started


@dataclass(frozen=True, kw_only=True)
class SceneReport:
    item: dict[str, Any]
    reused: bool
    stage_seconds: dict[str, float]
    """Wall time by each of `STAGES`, summed over the scene's parts."""
    bytes_read: int
    confidences: list[int] = field(default_factory=lambda: [0] * 10)
    """The count of footprints in each tenth of confidence. All are zero for a reused result."""

    @property
    def area_km2(self) -> float:
        return self.item["properties"]["rooftrace:area_km2"]

    @property
    def unusable_km2(self) -> float:
        return self.item["properties"]["rooftrace:unusable_km2"]

    @property
    def building_count(self) -> int:
        return self.item["properties"]["rooftrace:building_count"]

    @property
    def sun_source(self) -> str | None:
        return self.item["properties"]["rooftrace:sun_source"]

    @property
    def warnings(self) -> list[str]:
        return self.item["properties"]["rooftrace:warnings"]
