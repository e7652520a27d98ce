"""A remote scene's bytes are asked for before its tiles are read, and only once."""

from collections import Counter

import pytest
from affine import Affine

from detector.scan.picture import Picture
from detector.scan.tiling import Window
from tests.pipeline import scenes
from tests.pipeline.buckets import use_chunks_of
from tests.services import wait_for
from worker.inputs.stac.source import bare_raster
from worker.pipeline.plan import open_plan
from worker.raster.readahead import ReadAhead

CHUNK = 2**16
TILED = {"tiled": True, "compress": "deflate"}
FINER = {"transform": scenes.TRANSFORM @ Affine.scale(0.8)}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    use_chunks_of(CHUNK, monkeypatch)


def starts(web):
    return [request.start for request in web.requests if request.name == "/pan.tif"]


@pytest.mark.slow
@pytest.mark.parametrize("layout", [{}, TILED, TILED | FINER])
def test_a_tile_needs_nothing_that_was_not_fetched_ahead(tmp_path, web, layout):
    body = scenes.write(tmp_path / "pan.tif", scenes.picture(3000), **layout).read_bytes()
    source = bare_raster(web.put("/pan.tif", body))
    with open_plan(source, scenes.settings(method="igv", allowed_prefixes=(web.url,))) as plan:
        [tile] = ReadAhead(plan.scene).tiles([Window(0, 0, 256, 256)])
        wait_for(lambda: not plan.scene.reader._downloads._in_flight)
        ahead = starts(web)
        Picture(plan.scene.pixels).read(tile)
        assert starts(web) == ahead
        assert len(ahead) * CHUNK < 0.7 * len(body)


@pytest.mark.slow
@pytest.mark.parametrize("layout", [{}, TILED])
def test_a_scene_of_several_parts_is_fetched_once(run, tmp_path, web, layout, monkeypatch):
    monkeypatch.setattr("worker.pipeline.plan.PART_TILES", 1)
    monkeypatch.setattr("worker.storage.ranges.cache.CHUNKS_IN_MEMORY", 2)
    body = scenes.write(tmp_path / "pan.tif", scenes.picture(1200), **layout).read_bytes()
    result = run(scenes.item(web.put("/pan.tif", body)), allowed_prefixes=(web.url,), threads=2)
    assert result.building_count == 4
    assert Counter(starts(web)) == Counter(range(0, len(body), CHUNK))
