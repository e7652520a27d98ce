"""How the map's server follows an output, wherever that lies, without a browser."""

import json
import shutil
import threading

import boto3
import pytest

from testbed.waiting import wait_for
from tests.catalog import maps
from tests.catalog.maps import BURNT, place
from tests.catalog.outputs import detect
from tests.pipeline import scenes
from worker import pipeline
from worker.viewer.pooling import Pooler

pytestmark = pytest.mark.usefixtures("graded")


def listed(client):
    client.get("version")
    return sorted(each["source_id"] for each in client.get("scenes").json()["scenes"])


def total(client, view="pass"):
    return sum(map(sum, client.finished(f"counts?show={view}")["confidence"].values()))


@pytest.mark.slow
def test_a_large_output_is_remembered_and_then_brought_up_to_date(serve, copy, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(copy.parent / "cache"))
    monkeypatch.setattr("worker.viewer.watcher.FEWEST_REMEMBERED", 3)
    monkeypatch.setattr("worker.viewer.watcher._FIRST_REST_SECONDS", 0)
    assert total(serve(copy)) == 16
    shutil.rmtree(next(copy.glob("across-*")))
    with monkeypatch.context() as unread:
        unread.setattr("worker.storage.Output.open", lambda *_: pytest.fail("a file was read"))
        client = serve(copy)
        assert total(client) == 16
        wait_for(lambda: "across" not in listed(client), "the output to be listed again")
        assert total(client) == 12

    for footprints in copy.glob("town-*/footprints.parquet"):
        footprints.unlink()
    version = client.get("version").json()
    assert client.tile("footprints", 19, place(*BURNT))[0].json() == []
    assert (total(client), client.get("version").json() != version) == (8, True)


@pytest.mark.slow
def test_a_rerun_on_a_part_of_a_scene_draws_no_building_twice(serve, tmp_path):
    detect(tmp_path, "town")
    detect(tmp_path, "town", image=scenes.picture()[:140])
    client = serve(tmp_path / "out")
    assert (listed(client), total(client), total(client, "buildings")) == (["town"] * 2, 4, 4)


@pytest.mark.slow
def test_the_page_is_not_kept_waiting_for_passes_to_be_pooled(serve, world, monkeypatch):
    allowed, pool = threading.Event(), Pooler._pool
    monkeypatch.setattr(Pooler, "_pool", lambda *given: allowed.wait() and pool(*given))
    client = serve(world)
    try:
        waiting = client.tile("footprints", 19, place(*BURNT), "?show=buildings")[0].json()
        assert waiting == [{"pending": True}]
        assert client.get("counts?show=buildings").json()["pending"]
        assert client.tile("footprints", 19, place(*BURNT), "?show=pass")[0].json()[1]["outlines"]
    finally:
        allowed.set()
    assert total(client, "buildings") > 20


@pytest.mark.slow
def test_a_pass_whose_footprints_are_lost_does_not_hide_the_other(serve, tmp_path):
    maps.make_passes(tmp_path)
    next(tmp_path.glob("out/fire_after-*/footprints.parquet")).unlink()
    client = serve(tmp_path / "out")
    assert total(client, "buildings") == 4
    ((about, notice),) = client.notices.items()
    assert (about.startswith("fire_after"), "is left out" in notice) == (True, True)


@pytest.mark.parametrize("query", ["show=all", "show=pass&at=1", "box=1,2,3", "min=nan", "taken=x"])
def test_a_parameter_that_makes_no_sense_is_refused(serve, history, query):
    assert serve(history).get(f"counts?{query}").status == 400


def shows_source_and_footprints(client):
    assert client.pixel("imagery", place(*BURNT))[0] > 150
    assert client.tile("footprints", 19, place(*BURNT))[0].json()[0]["outlines"]
    assert "secret" not in client.get("scenes").data.decode() + str(client.notices)
    return not client.notices


def stored_with_source(href, output, location=None):
    settings = scenes.settings(output_url=output, method="igv", allowed_prefixes=("http://",))
    message = scenes.as_bytes(scenes.item(href))
    (source,) = pipeline.sources_in(message, settings, base=location)
    return pipeline.process(source, settings).item


@pytest.fixture
def raster(tmp_path):
    return scenes.write(tmp_path / "pan.tif", transform=maps.east(0)).read_bytes()


def test_a_result_and_its_source_behind_presigned_urls(serve, real_s3, raster, web):
    def signed(href):
        key = {"Bucket": real_s3.bucket, "Key": href.split("/", 3)[3]}
        return boto3.client("s3").generate_presigned_url("get_object", key)

    href = signed(real_s3.put("signed/pan.tif", raster))
    source = web.put("/source.json", scenes.as_bytes(scenes.item(href)))
    item = stored_with_source(href, f"s3://{real_s3.bucket}/signed/out", source)
    for asset in item["assets"].values():
        asset["href"] = signed(asset["href"])
    shared = signed(real_s3.put("signed/shared/item.json", json.dumps(item).encode()))
    assert shows_source_and_footprints(serve(shared))


def test_one_signature_opens_a_folder_but_no_source_whose_own_was_not_kept(
    serve, web, raster, tmp_path
):
    web.trouble = lambda request: None if request.path.endswith("?sig=secret") else 403
    item = stored_with_source(f"{web.put('/pan.tif', raster)}?sig=secret", str(tmp_path / "out"))
    for file in (tmp_path / "out" / item["id"]).iterdir():
        web.put(f"/result/{file.name}", file.read_bytes())
    client = serve(f"{web.url}/result/item.json?sig=secret")
    assert not shows_source_and_footprints(client)
    assert "The preview is shown" in client.notices["0"]
