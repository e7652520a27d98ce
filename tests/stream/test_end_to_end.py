"""The main job, on real imagery, real Apache Kafka and real SeaweedFS."""

import io
import json

import pyarrow.parquet as pq
import shapely

from detector.scores import tally
from detector.types import Footprint
from tests.stream.scenes import without_pan


def test_a_real_scene_follows_a_bad_message_and_a_skipped_one(stack, shared, validate):
    vegas = shared / "imagery/eval/vegas-0"
    item = json.loads((vegas / "item.json").read_text())
    item["assets"]["pan"]["href"] = stack.put("vegas/pan.tif", (vegas / "pan.tif").read_bytes())
    worker = stack.start_worker()

    stack.send(b"{not JSON", without_pan("colour-only"), item, key=b"their-key")
    stack.wait_until_drained()

    [letter] = stack.dead_letters()
    validate(letter.headers, "dead-letter.json")
    assert (letter.key, letter.value) == (b"their-key", b"{not JSON")
    assert letter.headers["rooftrace-reason"] == "not_json"
    assert letter.headers["rooftrace-origin"] == f"{stack.input}/0/0"
    [skip] = worker.events("skipped")
    assert (skip["source_id"], skip["reason"]) == ("colour-only", "no_pan_asset")

    [message] = stack.read(stack.output)
    result, count = message.json, message.json["properties"]["rooftrace:building_count"]
    validate(result, "item.json")
    assert message.key.decode() == result["id"]
    assert result["properties"]["rooftrace:source_id"] == item["id"]
    assets = {name: stack.s3.get(asset["href"]) for name, asset in result["assets"].items()}
    folder = result["assets"]["footprints"]["href"].rpartition("/")[0]
    assert json.loads(stack.s3.get(f"{folder}/item.json")) == result
    assert assets["preview"].startswith(b"\x89PNG")
    assert pq.read_metadata(io.BytesIO(assets["geoparquet"])).num_rows == count
    found = [Footprint(outline, 1) for outline in _outlines(assets["footprints"])]
    assert len(found) == count
    truth = _outlines((vegas / "truth.geojson").read_bytes())
    assert tally(found, truth, unit_m=100_000).f1 > 0.4

    assert worker.metric("rooftrace_items_total") == 3
    for outcome, reason in [
        ("processed", "detected"),
        ("skipped", "no_pan_asset"),
        ("dead_letter", "not_json"),
    ]:
        assert worker.metric("rooftrace_items_total", outcome=outcome, reason=reason) == 1
    assert worker.metric("rooftrace_buildings_total") == count
    assert worker.metric("rooftrace_confidence_total") == count
    assert worker.metric("rooftrace_sun_source_total", source="unknown") == 0
    assert worker.metric("rooftrace_stage_seconds_sum", stage="detect") > 0
    assert worker.metric("rooftrace_latency_seconds_count", lane="live") == 1
    assert worker.metric("rooftrace_read_bytes_total") >= (vegas / "pan.tif").stat().st_size / 2
    assert worker.metric("rooftrace_area_square_kilometres_total") > 0.01
    assert worker.metric("rooftrace_last_success_timestamp_seconds") >= message.timestamp
    assert worker.metric("rooftrace_build_info", method="fused") == 1
    assert worker.get("/healthz") == worker.get("/readyz") == (200, "ok\n")

    [job] = worker.job_processes()
    assert worker.stop() == 0
    assert not job.is_running()
    assert worker.events()[-1]["event"] == "stopped"


def _outlines(geojson):
    return [shapely.geometry.shape(each["geometry"]) for each in json.loads(geojson)["features"]]
