"""What earlier releases stored, and what their consumers expect. The samples are never edited."""

import json
from pathlib import Path

import jsonschema
import pyarrow.parquet as pq
import pytest

from tests.catalog import readers
from tests.catalog.outputs import VERSION_1

SAMPLES = Path(__file__).with_name("samples")
each_release = pytest.mark.parametrize(
    "sample", [VERSION_1, SAMPLES / "1.1.0", SAMPLES / "1.2.0"], ids=["1.0", "1.1", "1.2"]
)


def read(path):
    return json.loads(path.read_text())


@each_release
def test_a_stored_result_fits_the_schemas_and_exports_whole(sample, validate, rooftrace, tmp_path):
    validate(read(sample / "item.json"), "item.json")
    validate(stored := read(sample / "footprints.geojson"), "footprints.json")
    assert rooftrace("export", sample, tmp_path / "all.geojson").exit_code == 0
    validate(exported := read(tmp_path / "all.geojson"), "footprints.json")
    assert len(readers.geojson(tmp_path / "all.geojson")) == 4
    for before, after in zip(stored["features"], exported["features"], strict=True):
        assert before["geometry"] == after["geometry"]
        assert before["properties"].items() <= after["properties"].items()


@each_release
def test_nothing_that_a_result_had_has_gone(sample, history):
    folder = next(history.glob("town-*"))
    stored, today = read(sample / "item.json"), read(folder / "item.json")
    for part in ("properties", "assets"):
        assert stored[part].keys() <= today[part].keys()
    before, after = (pq.read_schema(each / "footprints.parquet") for each in (sample, folder))
    assert (list(before), before.metadata) == (list(after)[: len(before)], after.metadata)


def test_a_consumer_with_the_schema_of_1_0_0_accepts_new_results(history):
    items = list(history.glob("*/item.json"))
    assert len(items) == 7
    for item in items:
        jsonschema.validate(read(item), read(SAMPLES / "item-schema-1.0.0.json"))
