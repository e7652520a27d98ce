"""`make soak [SOAK=ITEMS]`: three workers, and everything killed in turn.

A tenth of the items are bad, and a tenth are scenes of several parts. Each place gets four passes,
out of order, which the workers compare.
"""

import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import timedelta
from itertools import count, pairwise
from pathlib import Path

import psutil

from testbed.scenes import repeated
from testbed.stack import own_stack
from tests.compare.passes import moved
from tests.services import wait_for
from tests.stream import scenes

PARTITIONS = 6
MOST_GROWTH_MB = {"worker": 10, "job": 30}
PATIENCE = 3600
SMALL, LARGE = (repeated(scenes.scene(), 64, columns) for columns in (64, 2100))
YEARS = (1, 0, 3, 2)


def place_and_year(name):
    place, turn = divmod(int(name.removeprefix("item-")), len(YEARS))
    return place, YEARS[turn]


def placed(scene, name):
    place, year = place_and_year(name)
    return replace(moved(scene, 0, 100 * place), taken=scene.taken + timedelta(days=365 * year))


class Soak:
    def __init__(self, stack, gate, items, rounds):
        self.stack, self.gate, self.items, self.rounds = stack, gate, items, rounds
        self.settings = {"asset_wait_seconds": 2, "compare_with": "output", **scenes.IN_PARTS}
        self.good, self.bad = set(), set()
        self.numbers = count()
        self.extra = []

    def run(self):
        """Half of the items meet the upsets. The rest, before and after, show the memory."""
        self.stack.create_topics(PARTITIONS, parts=PARTITIONS)
        self.stack.kafka.create_topics(self.stack.changes)
        self.survivor = self.stack.start_worker(**self.settings)
        self.send(self.items // 10, drain=True)
        worker_before = _megabytes(self.survivor.process.pid)
        upsets = self.rounds * [
            *(self.scale_to_three, self.kill_a_planner, self.restart_the_store, self.kill_a_job),
            *(self.kill_an_assembler, self.restart_the_broker, self.kill_a_comparer),
            self.scale_to_one,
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
        """Unless drained, it returns with work under way, so that the next upset lands on it."""
        numbers = [next(self.numbers) for _ in range(amount)]
        messages = [self.message(number) for number in numbers]
        for number, message in zip(numbers, messages, strict=True):
            self.stack.send(message, key=f"item-{number}", partition=number // 10 % PARTITIONS)
        most_left = 0 if drain else 40
        wait_for(lambda: time.sleep(0.3) or self.stack.lag() <= most_left, "the backlog", PATIENCE)

    def message(self, number):
        name = f"item-{number}"
        if number % 10 == 9:
            self.bad.add(name)
            return self.bad_message(name, kind=number // 10 % 5)
        self.good.add(name)
        return self.uploaded(name, LARGE if number % 10 == 4 else SMALL)

    def uploaded(self, name, scene, pixels=None):
        scene = placed(scene, name)
        return scene.item(name, self.stack.put(f"{name}.tif", pixels or scene.geotiff()))

    def bad_message(self, name, kind):
        pixels = LARGE.geotiff()
        match kind:
            case 0:
                return self.uploaded(
                    name, LARGE, pixels[: -len(pixels) // 4].ljust(len(pixels), b"\xff")
                )
            case 1:
                return self.uploaded(name, LARGE, pixels[:5000])
            case 2:
                return scenes.not_uploaded(self.stack, name)
            case 3:
                return SMALL.item(name, "file:///not/allowed.tif")
        return b"{not JSON"

    def scale_to_three(self):
        """The two extra workers reach S3 through the gate."""
        while len(self.extra) < 2:
            self.extra.append(
                self.stack.worker(env={"AWS_ENDPOINT_URL": self.gate.url}, **self.settings)
            )
            self.extra[-1].launch()
        for worker in self.extra:
            worker.start()

    def kill_a_planner(self):
        self.kill_at("source")

    def kill_an_assembler(self):
        self.kill_at("item")

    def kill_a_comparer(self):
        self.kill_at("changes")

    def kill_at(self, step):
        """Send large scenes until an extra worker is held at that step of one, and kill both."""
        for _ in range(30):
            self.good.add(name := f"item-{next(self.numbers)}")
            self.gate.hold(name, step)
            theirs = wait_for(lambda: self.extra[0].partitions(self.stack.input))
            self.stack.send(self.uploaded(name, LARGE), key=name, partition=theirs[0])
            wait_for(
                lambda: self.gate.waiting or time.sleep(0.1) or not self.stack.lag(), name, PATIENCE
            )
            if self.gate.waiting:
                break
        assert self.gate.waiting, f"no extra worker came to the {step}"
        while self.extra:
            self.extra.pop().kill()
        self.gate.release()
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
        failed, left = {letter.key.decode() for letter in letters}, self.stack.work_files()
        events = Counter(line["event"] for w in self.stack.workers for line in w.events())
        print(f"{len(self.good)} good items: {len(ids)} with a result, in {len(results)} messages")
        print(f"{len(self.bad)} bad items: {len(failed)} dead letters, in {len(letters)} messages")
        print(f"{events['shared']} scenes were shared, and {len(left)} work files remain")
        for name, (before, after) in memory.items():
            print(f"memory of the {name}: {before:.0f} MB, then {after:.0f} MB")
        assert {name: len(each) for name, each in ids.items()} == dict.fromkeys(self.good, 1)
        assert failed == self.bad
        self.check_changes()
        assert events["shared"] >= self.items // 11
        assert left == []
        assert all(
            after - before < MOST_GROWTH_MB[name] for name, (before, after) in memory.items()
        )
        assert self.survivor.stop() == 0

    def check_changes(self):
        """Every pass must have been compared with the one before it, whichever came first."""
        passes = sorted(self.good, key=place_and_year)
        expected = {
            (before, after)
            for before, after in pairwise(passes)
            if place_and_year(before)[0] == place_and_year(after)[0]
        }
        published = [each["properties"] for each in self.stack.changes_items()]
        compared = {
            (each["rooftrace:before"][0]["source_id"], each["rooftrace:source_id"])
            for each in published
        }
        found = len(expected & compared)
        print(f"{len(expected)} pairs of passes: {found} compared, in {len(published)} messages")
        assert expected - compared == set()


def _restart(server):
    server.kill()
    time.sleep(2)
    server.start()


def _megabytes(pid):
    return psutil.Process(pid).memory_info().rss / 2**20


def main():
    began = time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="rooftrace-soak-"))
    print(f"Logs are in {folder}, which is kept if the soak fails.", flush=True)
    with own_stack(folder) as stack, scenes.PartGate(stack) as gate:
        Soak(stack, gate, items=int(sys.argv[1]) if sys.argv[1:] else 500, rounds=3).run()
    shutil.rmtree(folder)
    print(f"Passed in {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
