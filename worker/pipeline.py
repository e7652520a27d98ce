"""From a message to its stored result. The command line, the worker and replay all come here.

    message -> unwrap -> plan -> read tiles -> detect -> write assets -> result Item

GDAL and the detector are imported only when an item is processed, so that a process which only
unwraps messages or counts results starts quickly and stays small.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from worker.errors import RooftraceError
from worker.settings import BadSettingError
from worker.settings.pipeline import PipelineSettings
from worker.stac.source import Source
from worker.stac.unwrap import unwrap
from worker.storage import Output, Reader

__all__ = ["STAGES", "WARNINGS", "Result", "Source", "process", "sources_in", "warm_up"]

STAGES = ("open", "read", "detect", "write", "upload")
WARNINGS = (
    "colour_unavailable",
    "constant_terrain_height",
    "datetime_unknown",
    "grey_from_colour",
    "no_valid_pixels",
    "sun_angles_invalid",
    "sun_disagrees",
    "sun_unknown",
)


@dataclass(frozen=True, kw_only=True)
class Result:
    item: dict[str, Any]
    reused: bool
    stage_seconds: dict[str, float]
    """Wall time by each of `STAGES`."""
    bytes_read: int
    confidences: list[int] = field(default_factory=lambda: [0] * 10)
    """Footprints found in each tenth of confidence: none, for a reused result."""

    @property
    def area_km2(self) -> float:
        return self.item["properties"]["rooftrace:area_km2"]

    @property
    def building_count(self) -> int:
        return self.item["properties"]["rooftrace:building_count"]

    @property
    def sun_source(self) -> str | None:
        return self.item["properties"]["rooftrace:sun_source"]

    @property
    def warnings(self) -> list[str]:
        return self.item["properties"]["rooftrace:warnings"]


def sources_in(
    message: bytes, settings: PipelineSettings, *, base: str | None = None
) -> Iterator[Source | RooftraceError]:
    """Every item in a message. One of several that is at fault is yielded as its error.

    `base` is where the message itself was read from, if anywhere.
    """
    return unwrap(
        message,
        fetch=Reader(settings).document,
        limit=settings.max_message_bytes,
        location=base,
        base_url=settings.base_url,
    )


def process(
    source: Source,
    settings: PipelineSettings,
    *,
    force: bool = False,
    debug: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Finds an item's buildings and stores them, unless the same work is stored already."""
    from worker.job import open_job
    from worker.publish import ResultFolder

    if not settings.output_url:
        raise BadSettingError("ROOFTRACE_OUTPUT_URL: must be set")
    started, reader = time.perf_counter(), Reader(settings)
    seconds = dict.fromkeys(STAGES, 0.0)
    with open_job(source, settings, reader) as job:
        folder = ResultFolder(Output(settings.output_url), job.result_id())
        stored = None if force else folder.stored()
        seconds["open"] = time.perf_counter() - started
        if stored:
            return Result(
                item=stored, reused=True, stage_seconds=seconds, bytes_read=reader.bytes_read
            )
        item, confidences = folder.fill(job, seconds, debug=debug, progress=progress)
    return Result(
        item=item,
        reused=False,
        stage_seconds=seconds,
        bytes_read=reader.bytes_read,
        confidences=confidences,
    )


def warm_up(settings: PipelineSettings) -> None:
    """Loads libraries, kernels and the model, so that the first item does not pay for them."""
    import numpy as np

    import worker.publish  # noqa: F401
    from detector.arrays import ArrayPixels
    from detector.scan import scan
    from detector.types import Sun
    from worker.job import load_method

    image = np.random.default_rng(0).normal(400, 4, (128, 128)).astype(np.float32)
    image[48:80, 44:84] += 300  # a roof
    image[36:48, 44:84] -= 300  # and its shadow
    pixels = ArrayPixels(image, np.ones(image.shape, bool))
    list(scan(pixels, load_method(settings), sun=Sun(azimuth=180, elevation=45), min_confidence=0))
