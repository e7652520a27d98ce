"""The index of places, on an output in memory that counts requests as a bucket would."""

import json
import random
from bisect import bisect_left
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from worker.common.geometry import cut_at_antimeridian
from worker.compare import history, places
from worker.results.stored import summarise
from worker.settings import BadSettingError, load_settings
from worker.storage.blob import missing

SAMPLE = Path(__file__).with_name("samples") / "places-v1.json"
START = datetime(2020, 1, 1, tzinfo=UTC)


class Bucket:
    def __init__(self, objects=()):
        self.objects, self.requests = dict(objects), 0

    def href(self, key):
        return f"s3://bucket/{key}"

    def put_bytes(self, key, body, _):
        self.requests += 1
        self.objects[key] = body

    def get(self, key):
        self.requests += 1
        return self.objects.get(key)

    def size(self, key):
        return (body := self.get(key)) and len(body)

    def open(self, key):
        if (body := self.get(key)) is None:
            raise missing(key)
        return SimpleNamespace(read=lambda start, stop: body[start:stop], close=lambda: None)

    def listing(self, folder):
        keys = sorted(self.objects)
        self.requests += 1
        inside = keys[bisect_left(keys, f"{folder}/") : bisect_left(keys, f"{folder}0")]
        for number, key in enumerate(inside, 1):
            yield key, 0
            self.requests += number % 1000 == 0


def stored(bucket, name, west, south, days=0, side=0.005, source=None, warnings=()):
    box = shapely.box(west, south, west + side, south + side)
    [outline] = cut_at_antimeridian(np.array([box])) if west + side > 180 else [box]
    properties = {
        "datetime": (START + timedelta(days)).isoformat(),
        "rooftrace:format_version": 1,
        "rooftrace:source_id": name,
        "rooftrace:building_count": 0,
        "rooftrace:area_km2": 1,
        "rooftrace:warnings": list(warnings),
    }
    geometry = json.loads(shapely.to_geojson(outline))
    item = {"id": name, "bbox": box.bounds, "geometry": geometry, "properties": properties}
    bucket.objects[key := f"{name}/item.json"] = json.dumps(item).encode()
    places.add(result := summarise(item, bucket, key), source and json.dumps(source).encode())
    return result


def names(found):
    return {each.result.source_id for each in found}


@pytest.mark.parametrize(("west", "south"), [(3, 44), (-0.1, -0.1), (179.7, -17), (20, 88)])
def test_every_overlapping_pass_is_found_wherever_cells_cut_it(west, south):
    bucket, draw = Bucket(), random.Random(1).uniform
    results = [
        stored(bucket, f"s{n}", west + draw(0, 0.29), south + draw(0, 0.3), n, draw(0.01, 0.12))
        for n in range(20)
    ]
    for number, result in enumerate(results):
        sharing = {each.source_id for each in results if each.outline.intersects(result.outline)}
        assert names(places.earlier(result)) == sharing & {f"s{n}" for n in range(number)}
        assert names(places.later(result)) == sharing - {f"s{n}" for n in range(number + 1)}


def test_a_neighbour_that_overlaps_by_less_than_the_keys_rounding_is_found():
    bucket = Bucket()
    stored(bucket, "neighbour", 3.010004, 44.01)
    assert names(places.earlier(stored(bucket, "scene", 3.015002, 44.01, days=1))) == {"neighbour"}


def test_tiles_of_one_pass_reruns_and_scenes_with_no_time_are_no_earlier_pass():
    bucket = Bucket()
    stored(bucket, "neighbour", 3.004, 44, days=10 - 1 / 1440)
    stored(bucket, "rerun", 3, 44, days=10)
    stored(bucket, "undated", 3, 44, warnings=["datetime_unknown"])
    result = stored(bucket, "scene", 3, 44, days=10)
    assert places.earlier(result) == places.later(result) == []


def test_a_site_that_is_watched_daily_does_not_hide_the_wide_pass_before():
    bucket = Bucket()
    stored(bucket, "wide", 3.01, 44.01, side=0.08)
    for day in range(1, 200):
        stored(bucket, f"site-{day}", 3.05 + day % 7 * 1e-5, 44.05, day)
    found = names(places.earlier(stored(bucket, "new", 3.01, 44.01, 300, side=0.08)))
    assert found == {"wide", *(f"site-{day}" for day in range(194, 200))}


def test_only_the_next_pass_over_each_piece_of_ground_is_compared_again():
    bucket = Bucket()
    stored(bucket, "west", 2.99, 43.99, days=2, side=0.02)
    stored(bucket, "west-again", 2.99, 43.99, days=3, side=0.02)
    stored(bucket, "east", 3.015, 44, days=4, side=0.02)
    assert names(history.next_passes(stored(bucket, "late", 3, 44, 1, 0.02))) == {"west", "east"}


def test_deleted_and_damaged_results_are_passed_over():
    bucket = Bucket()
    for day, name in enumerate(["sound", "deleted", "damaged"]):
        stored(bucket, name, 3.01, 44.01, day)
    del bucket.objects["deleted/item.json"]
    bucket.objects["damaged/item.json"] = b"{"
    assert names(places.earlier(stored(bucket, "new", 3.01, 44.01, 9))) == {"sound"}


def test_a_source_is_kept_unless_it_holds_a_secret():
    bucket = Bucket()
    plain = {"assets": {"pan": {"href": "s3://imagery/a.tif"}}}
    signed = {"assets": {"pan": {"href": "https://example.com/a.tif?X-Amz-Signature=hush"}}}
    places.add(stored(bucket, "plain", 3.01, 44.01, source=plain))  # as `rooftrace index` does
    stored(bucket, "signed", 3.01, 44.01, days=1, source=signed)
    found = places.earlier(stored(bucket, "new", 3.01, 44.01, days=9))
    assert [each.source and json.loads(each.source) for each in found] == [None, plain]
    assert b"hush" not in b"".join(bucket.objects.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    "where",
    [lambda n: (3.01 + n % 45 / 50, 44.01 + n // 45 / 50, 0), lambda n: (3.01, 44.01, -n)],
    ids=["a country", "one site"],
)
def test_a_scene_takes_as_many_requests_with_2000_results_as_with_20000(where):
    bucket, requests = Bucket(), []
    for start, stop in ((0, 2000), (2000, 20_000)):
        for number in range(start, stop):
            stored(bucket, f"s{number}", *where(number))
        bucket.requests = 0
        result = stored(bucket, "new", 3.01, 44.01, days=1, source={"id": "new"})
        assert history.next_passes(result) == []
        assert "s0" in names(places.earlier(result))
        requests.append(bucket.requests)
    assert requests[0] == requests[1] < 20


def test_the_first_version_of_the_index_is_read():
    objects = json.loads(SAMPLE.read_text())
    bucket = Bucket((key, json.dumps(value).encode()) for key, value in objects.items())
    [found] = places.earlier(stored(bucket, "new", 3.01, 44.01, days=9))
    assert (found.result.source_id, json.loads(found.source)) == ("old", {"id": "old"})


@pytest.mark.parametrize("value", ["true", "outputs", "s3://maps/footprints/"])
def test_compare_with_is_the_output_or_a_file(value):
    with pytest.raises(BadSettingError, match="ROOFTRACE_COMPARE_WITH: must be `output`"):
        load_settings(compare_with=value)


def test_the_changes_topic_matters_only_with_comparison():
    assert "rooftrace.changes" not in load_settings().topics
    load_settings(output_topic="rooftrace.changes")
    with pytest.raises(BadSettingError, match="ROOFTRACE_CHANGES_TOPIC"):
        load_settings(output_topic="rooftrace.changes", compare_with="output")
