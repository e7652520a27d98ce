"""The worker's Prometheus metrics. They live in the parent process alone.

Label values are words from the code, but for the names of platforms. Each series starts at zero,
since `rate()` misses the first step of a series that appears with it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
)

from worker.metrics import platforms
from worker.pipeline import STAGES, WARNINGS, SceneReport

LANES = ("live", "replay")
TOPIC_LANES = ("live", "parts", "replay")
DEPENDENCIES = ("broker", "store", "scratch")
DISCARD_CAUSES = ("rebalance", "stop", "worker_died", "source_changed", "abandoned")
RETRY_CAUSES = ("passing_fault", "missing_asset", "job_crashed", "job_timed_out", "outage")
SUN_SOURCES = ("metadata", "computed", "picture", "unknown")
COMPARISON_OUTCOMES = ("compared", "reused", "nothing_earlier", "failed")
CHANGES = ("new", "gone", "standing", "unseen")
CONFIDENCE_BINS = tuple(f"{tenth / 10:.1f}" for tenth in range(10))
REASONS = {
    "processed": ("detected", "reused"),
    "skipped": (
        *("deletion", "not_an_item", "no_pan_asset", "no_sun"),
        *("outside_area", "too_cloudy", "too_coarse"),
    ),
    "dead_letter": (
        *("not_json", "not_stac", "invalid_item", "too_deep", "too_large", "href_not_allowed"),
        *("avro_or_protobuf", "invalid_part", "comparison_failed"),
        *("missing_asset", "not_a_file", "access_denied", "read_failed", "source_changed"),
        *("unsupported_format", "corrupt_raster", "no_georeference", "result_too_large"),
        *("job_crashed", "job_timed_out", "worker_killed", "scratch_space", "internal_error"),
    ),
}

_STAGE_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 60, 120, 300, 600, 1200, 3600)
_LATENCY_BUCKETS = (1, 3, 10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 21600, 86400)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.items = self._counter("items", "Items by how they ended.", "outcome", "reason")
        self.retries = self._counter("retries", "Attempts that will be repeated.", "cause")
        self.discarded = self._counter("discarded_work", "Times work was thrown away.", "cause")
        self.lost = self._counter("lost_messages", "Messages that Kafka deleted unread.", "lane")
        self.bytes_read = self._counter("read_bytes", "Bytes of imagery read.")
        self.area = self._counter("area_square_kilometres", "Ground searched for buildings.")
        self.unusable = self._counter(
            "unusable_square_kilometres", "Ground that could not be searched."
        )
        self.parts = self._counter("parts", "Parts of large scenes.", "outcome")
        self.scene_parts = self._gauge("scene_parts", "Parts of the scenes in progress.", "state")
        self.buildings = self._counter("buildings", "Footprints found.")
        self.sun = self._counter("sun_source", "Scenes by where their sun came from.", "source")
        self.warnings = self._counter("warnings", "Warnings in results.", "code")
        self.confidence = self._counter(
            "confidence", "Footprints by tenth of confidence, named by its lower edge.", "bin"
        )
        self.platform_scenes = self._counter(
            "platform_scenes", "Scenes by what was found in them.", "platform", "finding"
        )
        self.platform_buildings = self._counter("platform_buildings", "Footprints.", "platform")
        self.platform_area = self._counter(
            "platform_area_square_kilometres", "Ground searched.", "platform"
        )
        self._platforms = platforms.PlatformLabels()
        self.comparisons = self._counter("comparisons", "Comparisons by how they ended.", "outcome")
        self.changes = self._counter("changes", "Buildings by what became of them.", "change")
        self.job_cpu = self._counter("job_cpu_seconds", "CPU time of the job processes.")
        self.job_memory = self._gauge("job_memory_bytes", "Resident memory of the job processes.")
        self.job_peak_memory = self._gauge(
            "job_peak_memory_bytes", "The most resident memory that one job process has had."
        )
        self.rebalances = self._counter("rebalances", "Times that partitions were assigned.")
        self.stage_seconds = self._histogram(
            "stage_seconds", "Time that a scene spends in each stage.", "stage", _STAGE_BUCKETS
        )
        self.latency = self._histogram(
            "latency_seconds", "From a message's timestamp to its result.", "lane", _LATENCY_BUCKETS
        )
        self.lag = self._gauge("lag", "Messages to do in this worker's partitions.", "lane")
        self._oldest_age = self._gauge(
            "oldest_message_age_seconds", "Of this worker's unfinished messages, or 0.", "lane"
        )
        self.oldest_sent_at: dict[str, float | None] = {}
        """By lane. The age is worked out at each scrape, so it goes on rising in an outage."""
        self.jobs = self._gauge("jobs_in_hand", "Messages being worked on.")
        self.waiting = self._gauge("jobs_waiting", "Messages taken that have no job slot.")
        self.slots = self._gauge("job_slots", "Jobs that this worker can run at once.")
        self.up = self._gauge("dependency_up", "0 while the worker waits for it.", "dependency")
        self.stalled = self._gauge("stalled", "1 while the worker cannot get at its messages.")
        self.last_success = self._gauge(
            "last_success_timestamp_seconds", "When a result was last published; 0 before any."
        )
        self.last_progress = self._gauge(
            "last_progress_timestamp_seconds",
            "When an item last ended in any way, or the worker last had nothing to do.",
        )
        self._build = Info("rooftrace_build", "What runs.", registry=self.registry)
        self._start_at_zero()

    def describe_build(self, method: str, model: str) -> None:
        self._build.info({"version": version("rooftrace"), "method": method, "model": model})

    def count(self, outcome: str, reason: str) -> None:
        self.items.labels(outcome, reason).inc()
        self.last_progress.set(time.time())

    def count_part(self, outcome: str, parts: int = 1) -> None:
        self.parts.labels(outcome).inc(parts)
        self.last_progress.set(time.time())

    @contextmanager
    def scene_in_progress(self, parts: int) -> Iterator[Callable[[int], None]]:
        """Count a scene's parts as in progress. Gives a function to call with the number done."""
        done = 0

        def update(now_done: int) -> None:
            nonlocal done
            self.scene_parts.labels("done").inc(now_done - done)
            self.scene_parts.labels("left").dec(now_done - done)
            done = now_done

        self.scene_parts.labels("left").inc(parts)
        try:
            yield update
        finally:
            update(0)
            self.scene_parts.labels("left").dec(parts)

    def count_result(
        self, result: SceneReport, *, lane: str, publish_seconds: float, latency: float
    ) -> None:
        self.count("processed", "reused" if result.reused else "detected")
        self.last_success.set(time.time())
        self.latency.labels(lane).observe(latency)
        self.stage_seconds.labels("publish").observe(publish_seconds)
        self.bytes_read.inc(result.bytes_read)
        if result.reused:  # its ground and buildings were counted when they were found
            return
        for stage, seconds in result.stage_seconds.items():
            self.stage_seconds.labels(stage).observe(seconds)
        self.area.inc(result.area_km2)
        self.unusable.inc(result.unusable_km2)
        self.buildings.inc(result.building_count)
        self.sun.labels(result.sun_source or "unknown").inc()
        for code in result.warnings:
            self.warnings.labels(code).inc()
        for tenth, count in zip(CONFIDENCE_BINS, result.confidences, strict=True):
            self.confidence.labels(tenth).inc(count)
        self._start_platform(platform := self._platforms.of(result))
        self.platform_scenes.labels(platform, platforms.finding(result)).inc()
        self.platform_buildings.labels(platform).inc(result.building_count)
        self.platform_area.labels(platform).inc(result.area_km2)

    def count_comparison(self, outcome: str) -> None:
        self.comparisons.labels(outcome).inc()
        self.last_progress.set(time.time())

    def count_changes(self, counts: dict[str, int], seconds: float) -> None:
        self.stage_seconds.labels("compare").observe(seconds)
        for change in CHANGES:
            self.changes.labels(change).inc(counts[change])

    def _age_of_oldest(self, lane: str) -> float:
        sent_at = self.oldest_sent_at.get(lane)
        return 0 if sent_at is None else max(time.time() - sent_at, 0)

    def _start_platform(self, platform: str) -> None:
        for finding in platforms.FINDINGS:
            self.platform_scenes.labels(platform, finding)
        self.platform_buildings.labels(platform)
        self.platform_area.labels(platform)

    def _start_at_zero(self) -> None:
        for outcome, reasons in REASONS.items():
            for reason in reasons:
                self.items.labels(outcome, reason)
        for metric, values in (
            (self.retries, RETRY_CAUSES),
            (self.sun, SUN_SOURCES),
            (self.warnings, WARNINGS),
            (self.confidence, CONFIDENCE_BINS),
            (self.stage_seconds, (*STAGES, "publish", "compare")),
            (self.comparisons, COMPARISON_OUTCOMES),
            (self.changes, CHANGES),
            (self.latency, LANES),
            (self.lag, TOPIC_LANES),
            (self.lost, TOPIC_LANES),
            (self.discarded, DISCARD_CAUSES),
            (self.parts, ("shared", "done", "failed")),
            (self.scene_parts, ("done", "left")),
            (self.up, DEPENDENCIES),
        ):
            for value in values:
                metric.labels(value)
        for lane in TOPIC_LANES:
            self._oldest_age.labels(lane).set_function(partial(self._age_of_oldest, lane))
        self._start_platform(platforms.UNKNOWN)
        self.last_progress.set(time.time())

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"rooftrace_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"rooftrace_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str, label: str, edges: tuple[float, ...]) -> Histogram:
        return Histogram(f"rooftrace_{name}", text, [label], buckets=edges, registry=self.registry)
