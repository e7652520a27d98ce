"""One large scene on one single-core worker and on two, on real Kafka and SeaweedFS.

`python -m benchmarks parts [SIDE_PX [TILE_PX]]`. The broker and the store share the workers' cores.
"""

import statistics
import sys
import time
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from benchmarks.stream import pinned_to, two_cores
from detector import METHODS
from detector.scan.tiling import Window, cover, group
from testbed.scenes import repeated
from testbed.stack import Stack, own_stack
from testbed.waiting import wait_for
from testbed.worker import Worker
from worker.demo.scene import RenderedScene
from worker.pipeline.plan import PART_PX, PART_TILES

_PARTITIONS = 12
_SMALL_SCENES = 6
_PATIENCE = 1800


@dataclass(frozen=True)
class _Run:
    result: tuple[str, str]
    """Its id, and the checksum of its footprints."""
    total: float
    plan: float
    parts: list[float]
    assembly: float


class _PartsBench:
    def __init__(self, stack: Stack, side: int, tile_px: int) -> None:
        self._stack, self._tile_px = stack, tile_px
        self._small = RenderedScene.rendered(1, 192)
        self._large = repeated(RenderedScene.rendered(1, 1024), side, side)
        self._small_href = stack.put("small.tif", self._small.geotiff())
        self._large_href = stack.put("large.tif", self._large.geotiff())
        self._workers: list[Worker] = []
        stack.create_topics(_PARTITIONS, parts=_PARTITIONS)

    def start(self, cores: list[int]) -> None:
        """New workers with an output of their own, so that nothing is stored or remembered."""
        stack = self._stack
        for worker in self._workers:
            worker.stop()
        output = f"{stack.env['ROOFTRACE_OUTPUT_URL']}-{len(cores)}"
        settings = {"output_url": output, "tile_px": self._tile_px, "kafka_session_seconds": 30}
        self._workers = [stack.start_worker(pinned_to(core), **settings) for core in cores]
        share = _PARTITIONS // len(cores)
        wait_for(lambda: all(len(w.partitions(stack.parts)) == share for w in self._workers))
        self._send_small("warm")

    def run(self) -> _Run:
        began = time.time()
        self._stack.send(self._large.item("large", self._large_href))
        ended = wait_for(lambda: self._lines("processed", "large"), "the result", _PATIENCE)[0]
        self._stack.wait_until_drained()
        parts, item = self._lines("part_done", "large"), self._stack.results()[-1]
        return _Run(
            result=(item["id"], item["assets"]["footprints"]["file:checksum"]),
            total=_moment(ended) - began,
            plan=_moment(self._lines("shared", "large")[0]) - began,
            parts=[line["seconds"] for line in parts],
            assembly=_moment(ended) - max(map(_moment, parts)),
        )

    def longest_wait_behind(self) -> float:
        """Of small scenes that are sent just as both workers have begun a part."""
        self._stack.send(self._large.item("ahead", self._large_href))
        wait_for(lambda: self._lines("shared", "ahead"))
        wait_for(lambda: all(w.metric("rooftrace_jobs_in_hand") for w in self._workers))
        return self._send_small("behind")

    def _send_small(self, name: str) -> float:
        for number in range(_SMALL_SCENES):
            item = self._small.item(f"{name}-{number}", self._small_href)
            self._stack.send(item, partition=number * _PARTITIONS // _SMALL_SCENES)
        wait_for(lambda: len(self._lines("processed", name)) == _SMALL_SCENES, name, _PATIENCE)
        return max(line["latency_seconds"] for line in self._lines("processed", name))

    def _lines(self, event: str, name: str) -> list[dict[str, Any]]:
        lines = (line for worker in self._workers for line in worker.events(event))
        return [line for line in lines if line["source_id"].startswith(name)]


def _moment(line: dict[str, Any]) -> float:
    return datetime.fromisoformat(line["time"]).timestamp()


def _part_pixels(side: int, tile_px: int) -> list[int]:
    parts = group(cover(Window(0, 0, side, side), tile_px), min(PART_TILES, PART_PX // tile_px))
    return [sum(tile.pixel_count for tile in part) for part in parts]


def _print_runs(one: _Run, two: _Run, wait: float) -> None:
    print("  workers   total    plan  mean part  assembly")
    for count, run in enumerate((one, two), 1):
        part = statistics.mean(run.parts)
        print(f"  {count:7} {run.total:7.1f} {run.plan:7.1f} {part:10.1f} {run.assembly:9.1f}")
    print(f"  two workers are {one.total / two.total:.2f} times as fast")
    print(f"  the same result id and footprints: {one.result == two.result}")
    parts = wait / statistics.mean(two.parts)
    print(f"  small scenes behind it waited up to {wait:.1f} s, the time of {parts:.2f} parts")


def main() -> None:
    side = int(sys.argv[1]) if sys.argv[1:] else 16_384
    tile_px = int(sys.argv[2]) if sys.argv[2:] else METHODS["fused"].tile_px
    cores, parts = two_cores(), len(_part_pixels(side, tile_px))
    if parts < 2:
        sys.exit("a scene of that size has only one part")
    with own_stack() as stack:
        bench = _PartsBench(stack, side, tile_px)
        bench.start(cores[:1])
        one = bench.run()
        bench.start(cores)
        two = bench.run()
        print(f"a rendered scene of {side**2 / 1e6:.0f} Mpx in {parts} parts, in seconds")
        _print_runs(one, two, bench.longest_wait_behind())
    if one.result != two.result:
        sys.exit("the results differ")
