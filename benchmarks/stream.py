"""What the worker adds to the pipeline, and how it scales, on real Kafka and SeaweedFS.

`python -m benchmarks stream [ITEMS]`. The broker and the store share the workers' two cores.
"""

import json
import os
import statistics
import sys
import time

from testbed.stack import Stack, own_stack
from testbed.waiting import wait_for
from testbed.worker import Worker
from worker import pipeline
from worker.common.fields import Json
from worker.demo.scene import RenderedScene
from worker.demo.service import ROOFTRACE
from worker.settings import load_settings

_SMALL_PX, _LARGE_PX = 192, 1536
_WARM_ITEMS = 4


def two_cores() -> list[int]:
    if not hasattr(os, "sched_getaffinity") or len(cores := sorted(os.sched_getaffinity(0))) < 2:
        sys.exit("this benchmark needs Linux and two cores")
    return cores[:2]


def pinned_to(core: int) -> list[str]:
    return ["taskset", "--cpu-list", str(core), ROOFTRACE, "worker"]


class _Bench:
    def __init__(self, stack: Stack) -> None:
        self._stack, self._made = stack, 0
        self._scenes = {size: RenderedScene.rendered(1, size) for size in (_SMALL_PX, _LARGE_PX)}
        self._hrefs = {
            size: stack.put(f"{size}.tif", scene.geotiff()) for size, scene in self._scenes.items()
        }
        stack.create_topics(partitions=2)

    def start_worker(self, core: int) -> Worker:
        return self._stack.start_worker(pinned_to(core))

    def items(self, count: int, size: int) -> list[Json]:
        """Each has a new id, so none is answered from a stored result."""
        self._made += count
        names = (f"item-{number}" for number in range(self._made - count, self._made))
        return [self._scenes[size].item(name, self._hrefs[size]) for name in names]

    def seconds_an_item(self, count: int, size: int) -> float:
        """From sending a backlog to its last result."""
        items, before = self.items(count, size), len(self._stack.results())
        began = time.time()
        for partition in (0, 1):
            self._stack.send(*items[partition::2], partition=partition)
        last = self._stack.read(self._stack.output, before + count)[-1].timestamp
        return (last - began) / count

    def seconds_in_pipeline(self, count: int, core: int) -> float:
        """The same work on the same core and store, with no broker and no second process."""
        os.environ.update(self._stack.env)
        settings, cores = load_settings(threads=1), os.sched_getaffinity(0)
        os.sched_setaffinity(0, {core})
        pipeline.warm_up(settings)
        seconds = []
        for item in self.items(_WARM_ITEMS + count, _SMALL_PX):
            began = time.perf_counter()
            (source,) = pipeline.sources_in(json.dumps(item).encode(), settings)
            assert isinstance(source, pipeline.Source)
            pipeline.process(source, settings)
            seconds.append(time.perf_counter() - began)
        os.sched_setaffinity(0, cores)
        return statistics.mean(seconds[_WARM_ITEMS:])


def _measure(stack: Stack, count: int, cores: list[int]) -> None:
    bench = _Bench(stack)
    bare = bench.seconds_in_pipeline(4 * count, cores[0])
    first = bench.start_worker(cores[0])
    bench.seconds_an_item(_WARM_ITEMS, _SMALL_PX)
    backlog = bench.seconds_an_item(4 * count, _SMALL_PX)
    idle = statistics.median(bench.seconds_an_item(1, _SMALL_PX) for _ in range(count))
    print(f"{_SMALL_PX} px scenes, ms an item")
    print(f"  pipeline alone         {bare * 1000:6.0f}")
    print(f"  worker, with a backlog {backlog * 1000:6.0f}   adds {(backlog - bare) * 1000:.0f}")
    print(f"  worker, from idle      {idle * 1000:6.0f}   adds {(idle - bare) * 1000:.0f}")

    bench.seconds_an_item(1, _LARGE_PX)
    one = bench.seconds_an_item(count, _LARGE_PX)
    bench.start_worker(cores[1])
    wait_for(lambda: len(first.events("assigned")[-1]["partitions"]) == 2)
    bench.seconds_an_item(2, _LARGE_PX)
    two = bench.seconds_an_item(2 * count, _LARGE_PX)
    print(f"{_LARGE_PX} px scenes, items a minute")
    print(f"  one single-core worker {60 / one:6.1f}")
    print(f"  two                    {60 / two:6.1f}   {one / two:.2f} times")


def main() -> None:
    cores = two_cores()
    with own_stack() as stack:
        _measure(stack, int(sys.argv[1]) if sys.argv[1:] else 10, cores)
