"""However a scene is cut and whenever its job dies, the result is the same."""

import os
import re
import signal
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from affine import Affine

from detector.town import render
from detector.types import Sun
from testbed.waiting import wait_for
from tests.pipeline import scenes
from tests.pipeline.scenes import assert_finds, picture, write
from worker.demo.service import ROOFTRACE
from worker.pipeline import search
from worker.pipeline.assemble import assemble
from worker.pipeline.parts import WorkFolder
from worker.pipeline.work import WORK_PREFIX

WAREHOUSE = (230, 470, 830, 600)


@pytest.fixture
def pan(tmp_path):
    """Two tiles of 256 px each way."""
    return write(tmp_path / "pan.tif", picture(480))


@pytest.fixture
def part_tiles(monkeypatch):
    return lambda count: monkeypatch.setattr("worker.pipeline.plan.PART_TILES", count)


@pytest.fixture
def searched(monkeypatch):
    """The numbers of the parts that get searched."""
    numbers, jobs = [], search._jobs

    def counted(plan, wanted, *others):
        numbers.extend(wanted)
        return jobs(plan, wanted, *others)

    monkeypatch.setattr(search, "_jobs", counted)
    return numbers


def files_of(result):
    assets = result.item["assets"]
    others = [Path(assets[key]["href"]).read_bytes() for key in ("preview", "coverage")]
    return result.item["id"], scenes.features(result), others


def shuffled(planned, seed, **values):
    """Each part in a plan of its own, as on workers that share nothing but the output."""
    with planned(**values) as plan:
        count = len(plan.parts)
    for number in np.random.default_rng(seed).permutation(count).tolist():
        with planned(**values) as plan:
            search.search_parts(plan, [number], WorkFolder(plan).store)
    with planned(**values) as plan:
        return assemble(plan, WorkFolder(plan))


def test_no_building_is_cut_or_doubled_at_a_parts_edge(run, tmp_path, part_tiles):
    corners = [(left, top) for left in range(20, 1050, 90) for top in range(20, 1050, 90)]
    roofs = [(left, top, left + 50, top + 40) for left, top in corners if not 420 < top < 610]
    write(tmp_path / "pan.tif", picture(1101, [*roofs, WAREHOUSE]))
    part_tiles(1)
    assert_finds(run(tile_px=256), scenes.true_roofs(roofs=[*roofs, WAREHOUSE]))


@pytest.mark.slow
def test_part_size_order_and_threads_change_nothing(
    process, planned, tmp_path, part_tiles, searched
):
    town = render(5, size_px=1100, sun=Sun(azimuth=164, elevation=41), warehouse_m=300)
    write(tmp_path / "pan.tif", town.image, transform=scenes.TRANSFORM @ Affine.scale(1.03))
    values = {"method": "fused", "tile_px": 384}
    whole = process(**values)
    assert searched == [0]
    assert (
        max(each["properties"]["area_m2"] for each in scenes.features(whole))
        > 0.95 * town.buildings[0].polygon.area / 4
    )
    expected = files_of(whole)
    for tiles, threads in ((1, 1), (2, 3)):
        part_tiles(tiles)
        assert files_of(shuffled(planned, tiles, threads=threads, **values)) == expected
    assert len(searched) == 1 + 9 + 4


def test_the_next_part_is_searched_while_one_is_stored_and_stops_if_that_fails(
    run, pan, part_tiles, monkeypatch
):
    part_tiles(1)
    started, one = threading.Semaphore(0), search._search_tile

    def store(*_):
        assert all(started.acquire(timeout=30) for _ in range(2))
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "_search_tile", lambda *job: started.release() or one(*job))
    monkeypatch.setattr(WorkFolder, "store", store)
    with pytest.raises(KeyboardInterrupt):
        run(tile_px=256, threads=1)
    assert not [each for each in threading.enumerate() if each.name.startswith("tile")]


def test_a_scene_of_one_part_stores_no_work(run, pan, monkeypatch):
    monkeypatch.setattr("worker.pipeline.parts.Part.to_bytes", pytest.fail)
    assert_finds(run())


@pytest.mark.parametrize("damage", [None, b"", b"PK\x03\x04 half a file"])
def test_a_stored_part_is_done_again_only_if_it_is_damaged(
    run, planned, pan, tmp_path, part_tiles, searched, damage
):
    part_tiles(1)
    with planned(tile_px=256) as plan:
        search.search_parts(plan, [2], WorkFolder(plan).store)
    if damage is not None:
        next((tmp_path / "out" / WORK_PREFIX).glob("*/2.*")).write_bytes(damage)
    assert_finds(run(tile_px=256))
    assert sorted(searched[1:]) == ([0, 1, 3] if damage is None else [0, 1, 2, 3])
    assert not (tmp_path / "out" / WORK_PREFIX).exists()


def test_an_output_that_gives_nothing_back_costs_no_second_search(
    run, pan, part_tiles, searched, monkeypatch
):
    part_tiles(1)
    for name in ("get", "size"):
        monkeypatch.setattr(f"worker.storage.Output.{name}", lambda *_: None)
    assert_finds(run(tile_px=256))
    assert searched == [0, 1, 2, 3]


def test_old_work_is_resumed_if_it_is_the_scenes_own_and_else_swept(
    run, planned, pan, tmp_path, part_tiles, searched
):
    part_tiles(1)
    for threshold in (0.5, 0.6, 0.7):
        with planned(tile_px=256, min_confidence=threshold) as plan:
            search.search_parts(plan, [2], WorkFolder(plan).store)
    work = tmp_path / "out" / WORK_PREFIX
    for file in work.glob("*/*"):
        if file.parent.name != plan.result_id:
            os.utime(file, (time.time() - 30 * 86400,) * 2)
    assert_finds(run(tile_px=256, min_confidence=0.5))
    assert searched[3:] == [0, 1, 3]
    assert [each.name for each in work.iterdir()] == [plan.result_id]


@pytest.mark.slow
def test_detect_resumes_after_a_kill(tmp_path, monkeypatch):
    monkeypatch.setenv("ROOFTRACE_TILE_PX", "256")
    pan = write(tmp_path / "pan.tif", np.tile(render(1, size_px=256).image, (1, 80)))
    command = [ROOFTRACE, "detect", pan, "--out", tmp_path / "out", "--sun-azimuth", "150"]
    work = tmp_path / "out" / WORK_PREFIX
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as first:
        wait_for(lambda: list(work.glob("*/1.npz")), "the second part")
        first.kill()
    assert first.returncode == -signal.SIGKILL
    done = len(list(work.glob("*/*.npz")))
    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert int(re.search(r"(\d+) of 80 tiles", again.stderr)[1]) > 8 * done
    assert not work.exists()
