"""Abandoned work files, the rights that work files need, and the spread of parts."""

import asyncio
import os
import time
from collections import Counter
from types import SimpleNamespace

import pytest

from tests.services.gateway import Gateway
from tests.stream.scenes import DENIED
from worker.metrics import Metrics
from worker.pipeline.work import ABANDONED_SECONDS
from worker.settings import Settings
from worker.storage import Output
from worker.stream.parts import folder
from worker.stream.parts.topic import PartSender


async def test_only_folders_that_have_long_been_idle_are_swept(tmp_path):
    output, metrics = Output(str(tmp_path)), Metrics()
    long_ago = time.time() - ABANDONED_SECONDS - 60
    old = ["_work/abandoned/0.npz", "_work/slow/0.npz", "result/item.json"]
    for key in [*old, "_work/slow/1.npz"]:
        output.put_bytes(key, b"part")
    for key in old:
        os.utime(tmp_path / key, (long_ago, long_ago))

    sweeping = asyncio.create_task(folder.keep_sweeping(output, metrics))
    sample = "rooftrace_discarded_work_total", {"cause": "abandoned"}
    async with asyncio.timeout(60):
        while not metrics.registry.get_sample_value(*sample):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    sweeping.cancel()
    left = sorted(key for key, _ in output.listing(""))
    assert left == ["_work/slow/0.npz", "_work/slow/1.npz", "result/item.json"]


REFUSALS = {
    "nothing": lambda request: False,
    "listing": lambda request: "list-type" in request.path,
    "reading": lambda request: request.command == "GET" and "list-type" not in request.path,
    "deleting": lambda request: request.command in ("DELETE", "POST"),
}


@pytest.mark.parametrize("refused", REFUSALS)
def test_parts_are_kept_in_the_output_only_with_every_right(stack, monkeypatch, refused):
    with Gateway(stack.s3.endpoint, lambda r: DENIED if REFUSALS[refused](r) else None) as gateway:
        for name, value in (stack.s3.env | {"AWS_ENDPOINT_URL": gateway.url}).items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(folder, "_PROBE_SECONDS", -60)
        output = Output(stack.env["ROOFTRACE_OUTPUT_URL"])
        for _ in range(2):
            assert folder.can_keep_parts(output) == (refused == "nothing")
    assert len(stack.work_files()) == (refused == "deleting")


@pytest.mark.parametrize("shares", [[[0, 1, 2], [3, 4, 5]], [[0, 3], [1, 4], [2], [5]]])
def test_each_worker_gets_as_many_parts_whatever_its_partitions(shares):
    group = SimpleNamespace(assignor=SimpleNamespace(part_shares=shares))
    sender = PartSender(None, Settings(), None, group)
    chosen = Counter(sender._partitions(8, set(range(6))))
    assert {sum(chosen[n] for n in share) for share in shares} == {8 // len(shares)}
    assert len(chosen) == 6
