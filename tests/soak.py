"""`make soak`: three workers, a tenth of the items bad, and everything killed in turn."""

import shutil
import sys
import tempfile
import time
from collections import defaultdict
from itertools import count, pairwise
from pathlib import Path

import psutil

from testbed.broker import HOW_TO_GET_JAVA, can_run_kafka
from tests.services import S3, Kafka, Stack
from tests.stream import scenes

PARTITIONS = 6
MOST_GROWTH_MB = {"worker": 10, "job": 30}


class Soak:
    def __init__(self, stack, items, rounds, **settings):
        self.stack, self.items, self.rounds = stack, items, rounds
        self.settings = {"concurrency": 1, "threads": 1, "asset_wait_seconds": 2, **settings}
        self.good, self.bad = set(), set()
        self.numbers = count()
        self.extra = []

    def run(self):
        """Half of the items meet the upsets. The rest, before and after, show the memory."""
        self.stack.create_topics(PARTITIONS)
        self.survivor = self.stack.start_worker(**self.settings)
        self.send(self.items // 10, drain=True)
        worker_before = _megabytes(self.survivor.process.pid)
        upsets = self.rounds * [
            *(self.scale_to_three, self.kill_a_worker, self.restart_the_store),
            *(self.kill_a_job, self.restart_the_broker, self.scale_to_one),
        ]
        edges = [self.items // 2 * step // len(upsets) for step in range(len(upsets) + 1)]
        for upset, (start, end) in zip(upsets, pairwise(edges), strict=True):
            self.send(end - start)
            print(f"{self.sent:4} sent: {upset.__name__.replace('_', ' ')}", flush=True)
            upset()
        self.send(self.items // 10, drain=True)
        [job] = self.survivor.job_processes()
        job_before = _megabytes(job.pid)
        self.send(self.items - self.sent, drain=True)
        memory = {
            "worker": (worker_before, _megabytes(self.survivor.process.pid)),
            "job": (job_before, _megabytes(job.pid)),
        }
        self.check(memory)

    @property
    def sent(self):
        return len(self.good) + len(self.bad)

    def send(self, amount, drain=False):
        """Unless drained, it returns once work has begun, so that the next upset lands on it."""
        messages = [self.message(next(self.numbers)) for _ in range(amount)]
        before = len(self.stack.results())
        for number, name, message in messages:
            self.stack.send(message, key=name, partition=number % PARTITIONS)
        if drain:
            self.stack.wait_until_drained()
        else:
            self.stack.results(before + 1)

    def message(self, number):
        name = f"item-{number}"
        if number % 10 != 9:
            self.good.add(name)
            return number, name, scenes.upload(self.stack, name)
        self.bad.add(name)
        kind = number // 10 % 4
        if kind == 0:
            self.stack.put(f"{name}.tif", scenes.pixels()[:5000])
        missing = scenes.not_uploaded(self.stack, name)
        forbidden = scenes.scene().item(name, "file:///not/allowed.tif")
        return number, name, [missing, missing, forbidden, b"{not JSON"][kind]

    def scale_to_three(self):
        while len(self.extra) < 2:
            self.extra.append(self.stack.worker(**self.settings))
            self.extra[-1].launch()
        for worker in self.extra:
            worker.start()

    def kill_a_worker(self):
        self.extra.pop(0).kill()
        self.scale_to_three()

    def kill_a_job(self):
        for job in self.extra[0].job_processes():
            job.kill()

    def restart_the_store(self):
        _restart(self.stack.s3)

    def restart_the_broker(self):
        _restart(self.stack.kafka)

    def scale_to_one(self):
        while self.extra:
            assert self.extra.pop().stop() == 0

    def check(self, memory):
        results, letters = self.stack.results(), self.stack.dead_letters()
        ids = defaultdict(set)
        for name, result in zip(scenes.source_ids(results), results, strict=True):
            ids[name].add(result["id"])
            for asset in result["assets"].values():
                assert len(self.stack.s3.get(asset["href"])) == asset["file:size"]
        buried = {letter.key.decode() for letter in letters}
        print(f"{len(self.good)} good items: {len(ids)} with a result, in {len(results)} messages")
        print(f"{len(self.bad)} bad items: {len(buried)} dead letters, in {len(letters)} messages")
        for name, (before, after) in memory.items():
            print(f"memory of the {name}: {before:.0f} MB, then {after:.0f} MB")
        assert {name: len(each) for name, each in ids.items()} == dict.fromkeys(self.good, 1)
        assert buried == self.bad
        assert all(
            after - before < MOST_GROWTH_MB[name] for name, (before, after) in memory.items()
        )
        assert self.survivor.stop() == 0


def _restart(server):
    server.kill()
    time.sleep(2)
    server.start()


def _megabytes(pid):
    return psutil.Process(pid).memory_info().rss / 2**20


def main():
    if not can_run_kafka():
        sys.exit(HOW_TO_GET_JAVA)
    began = time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="rooftrace-soak-"))
    print(f"Logs are in {folder}, which is kept if the soak fails.")
    with (
        Kafka(folder / "kafka") as kafka,
        S3(folder / "s3") as s3,
        Stack(kafka, s3, folder) as stack,
    ):
        Soak(stack, items=500, rounds=3).run()
    shutil.rmtree(folder)
    print(f"Passed in {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
