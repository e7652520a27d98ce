"""A file on a disk may change during a run, and is hashed only once for all of a scene's parts."""

import os
import shutil
import time
from dataclasses import replace

import numpy as np
import pytest

from tests.pipeline import scenes
from tests.pipeline.scenes import assert_finds, picture, write
from worker import pipeline
from worker.common.errors import TransientError
from worker.kafka import headers
from worker.pipeline import jobs
from worker.pipeline.parts import WorkFolder
from worker.storage.blob import CHUNK_BYTES, FileBlob
from worker.stream.parts.topic import PartMessage


@pytest.fixture(autouse=True)
def small_parts(monkeypatch, use_method):
    monkeypatch.setattr("worker.pipeline.plan.PART_TILES", 1)
    # The check of the sun would bring the whole of so small a file into GDAL's cache.
    monkeypatch.setattr("worker.pipeline.scenes.sun_from_picture", lambda *_: None)
    use_method(scenes.BRIGHT)


@pytest.fixture
def pan(tmp_path):
    """In small blocks, so that the first part leaves some unread."""
    return write(tmp_path / "pan.tif", picture(1200), tiled=True)


@pytest.fixture
def after_first_part(monkeypatch):
    def hook(action):
        store, actions = WorkFolder.store, [action]
        monkeypatch.setattr(
            WorkFolder, "store", lambda *given: (store(*given), actions and actions.pop()())
        )

    return hook


def overwrite(path, *, keep_dates):
    before = path.stat()
    other = write(path.with_name("other.tif"), np.flip(picture(1200)), tiled=True)
    time.sleep(0.02)  # longer than a tick of the file system's clock
    with path.open("r+b") as file:
        file.write(other.read_bytes())
    if keep_dates:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("keep_dates", [False, True])
def test_an_overwritten_raster_gives_no_mixed_result(
    process, pan, tmp_path, after_first_part, keep_dates
):
    original = pan.read_bytes()
    after_first_part(lambda: overwrite(pan, keep_dates=keep_dates))
    with pytest.raises(TransientError, match=r"pan\.tif changed while it was read") as raised:
        process(tile_px=256)
    assert raised.value.reason == "source_changed"
    assert not list(tmp_path.glob("out/*/item.json"))
    pan.write_bytes(original)
    assert_finds(process(tile_px=256))


def test_a_raster_that_is_only_moved_or_replaced_is_read_to_its_end(process, pan, after_first_part):
    def move():
        pan.rename(pan.with_name("done.tif")).chmod(0o400)
        write(pan, picture(1200, roofs=[]))

    after_first_part(move)
    assert_finds(process(tile_px=256))


@pytest.fixture
def planned_scene(pan, tmp_path):
    """As a worker that has only the part's message would know it."""
    assert pan.stat().st_size > CHUNK_BYTES
    values = {"output_url": str(tmp_path / "out"), "allowed_prefixes": ("file://",)}
    settings = scenes.settings(tile_px=608, threads=1, **values)
    (source,) = pipeline.sources_in(scenes.as_bytes(scenes.item(pan)), settings)
    scene = jobs.plan(source, settings, False)
    origin = headers.MessageOrigin("items/0/1", None, 1.0)
    sent = PartMessage("group", scene.result_id, 0, scene.parts, origin, scene.digests)
    received = PartMessage.from_headers(headers.read(sent.to_headers()))
    return replace(scene, digests=received.digests), settings


def test_the_parts_do_not_hash_the_file_again(planned_scene, monkeypatch):
    scene, settings = planned_scene
    monkeypatch.setattr(FileBlob, "_hash", pytest.fail)
    assert [jobs.search(scene, number, settings) for number in range(scene.parts)] == [None] * 4
    assert_finds(jobs.assemble(scene, settings))


@pytest.mark.parametrize("keep_dates", [False, True])
def test_a_part_still_sees_a_change_since_the_plan(planned_scene, pan, keep_dates):
    scene, settings = planned_scene
    shutil.copy(pan, pan.with_name("copy.tif")).replace(pan)
    assert jobs.search(scene, 0, settings) is None
    overwrite(pan, keep_dates=keep_dates)
    with pytest.raises(jobs.PlanChangedError):
        jobs.search(scene, 1, settings)
