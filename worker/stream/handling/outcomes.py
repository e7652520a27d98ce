"""Publishes, counts and logs how an item ends: as a result, a skip or a dead letter."""

import time
from dataclasses import replace

import structlog
from aiokafka import ConsumerRecord

from worker.common.errors import RooftraceError, SkipError
from worker.compare import ChangesReport
from worker.kafka import headers
from worker.kafka.headers import MessageOrigin, ReplayOptions
from worker.pipeline import SceneReport
from worker.pipeline.jobs import PlannedScene
from worker.stream.handling import Context


class Outcomes:
    """The outcomes of one message. For a part, `origin` is its Item's message, not `record`."""

    def __init__(self, record: ConsumerRecord, origin: MessageOrigin, context: Context) -> None:
        self.origin = origin
        self.options = ReplayOptions.among(headers.read(record.headers))
        self.log = structlog.get_logger().bind(origin=origin.address)
        self._record, self._publisher, self._metrics = record, context.publisher, context.metrics
        self._settings = context.settings
        self._lane = "replay" if record.topic == context.settings.replay_topic else "live"

    async def processed(self, result: SceneReport, source_id: str) -> None:
        began = time.monotonic()
        await self._publisher.item(self._settings.output_topic, result.item, self.origin)
        latency = max(time.time() - self.origin.sent_at, 0)
        self._metrics.count_result(
            result, lane=self._lane, publish_seconds=time.monotonic() - began, latency=latency
        )
        self.log.info(
            "processed",
            source_id=source_id,
            result_id=result.item["id"],
            buildings=result.building_count,
            reused=result.reused,
            seconds=round(sum(result.stage_seconds.values()), 3),
            latency_seconds=round(latency, 3),
        )

    async def compared(self, changes: ChangesReport, began: float) -> None:
        await self._publisher.item(self._settings.changes_topic, changes.item, self.origin)
        properties, seconds = changes.item["properties"], time.monotonic() - began
        self._metrics.count_comparison("reused" if changes.reused else "compared")
        if not changes.reused:
            self._metrics.count_changes(properties["rooftrace:counts"], seconds)
        self.log.info(
            "compared",
            changes_id=changes.item["id"],
            **properties["rooftrace:counts"],
            warnings=properties["rooftrace:warnings"],
            reused=changes.reused,
            seconds=round(seconds, 3),
        )

    def not_compared(self, skip: SkipError) -> None:
        self._metrics.count_comparison("nothing_earlier")
        self.log.info("not_compared", detail=skip.detail)

    def part_done(self, scene: PlannedScene, number: int, done: int, began: float) -> None:
        self._metrics.count_part("done")
        seconds = round(time.monotonic() - began, 3)
        counts = {"part": number + 1, "done": done, "parts": scene.parts}
        self.log.info("part_done", source_id=scene.source.id, **counts, seconds=seconds)

    def skipped(self, skip: SkipError, source_id: str | None) -> None:
        self._metrics.count("skipped", skip.reason)
        self.log.info("skipped", source_id=source_id, reason=skip.reason, detail=skip.detail)

    async def dead_letter(
        self, error: RooftraceError, source_id: str | None, item: str | None
    ) -> None:
        """Publish the message as failed. `item` says which of its items failed, as `3/5`."""
        fields = replace(self.options, item=item).fields()
        fields |= headers.dead_letter(error, self.origin.address, source_id)
        await self._publisher.dead_letter(self._record.value or b"", self.origin, fields)
        self._metrics.count("dead_letter", error.reason)
        self.log.error("dead_letter", source_id=source_id, reason=error.reason, detail=error.detail)
