"""The stored format of changes. `python -m tests.compare.test_format` rewrites the rows' schema."""

import json
import shutil
from pathlib import Path

import pytest

from tests.pipeline.test_columns import SCHEMA as FOOTPRINTS
from tests.pipeline.test_columns import described
from worker.common.errors import InvalidInputError
from worker.compare.stored import TABLE, WARNINGS, read_changes
from worker.results.stored import read_result
from worker.results.writers import features
from worker.storage import Output

SCHEMA = FOOTPRINTS.with_name("changes.json")
SAMPLES = sorted(each.parent for each in Path(__file__).parent.glob("samples/*/item.json"))


def current_schema():
    """That of the footprints, with other properties."""
    schema = json.loads(FOOTPRINTS.read_text().replace("$defs/footprint", "$defs/change"))
    schema["title"] = "Rooftrace changes, format version 1"
    row = schema["$defs"].pop("footprint")
    names = [name for name in TABLE if name not in ("bbox", "geometry")]
    row["properties"]["properties"] = {
        "type": "object",
        "required": names,
        "properties": {name: described(TABLE[name]) for name in names},
    }
    several = row["properties"]["geometry"]["oneOf"][1]
    several["description"] = "For a building that the antimeridian cuts, or as a layer has it."
    schema["$defs"] = {"change": row} | schema["$defs"]
    return schema


def test_the_schema_describes_every_column():
    assert json.loads(SCHEMA.read_text()) == current_schema(), __doc__


def test_the_manual_explains_every_column_and_warning():
    page = (SCHEMA.parents[1] / "docs/changes.md").read_text()
    assert [name for name in {*TABLE, *WARNINGS} - {"geometry"} if f"`{name}`" not in page] == []


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda folder: folder.name)
def test_stored_changes_open_whole(sample, validate):
    output = Output(str(sample))
    changes, stored = read_changes(output, "item.json"), sample / "changes.geojson"
    validate(changes.item, "changes-item.json")
    validate(collection := json.loads(stored.read_text()), "changes.json")
    rows = [json.loads(text) for batch in changes.rows().to_batches() for text in features(batch)]
    for row, feature in zip(rows, collection["features"], strict=True):
        assert row["geometry"] == feature["geometry"]
        assert row["properties"].items() >= feature["properties"].items()
    assert read_result(output, "item.json", 0) is None


def test_a_later_format_and_damage_are_named(tmp_path):
    shutil.copytree(SAMPLES[0], tmp_path, dirs_exist_ok=True)
    output, file = Output(str(tmp_path)), tmp_path / "item.json"
    item = json.loads(file.read_text())
    (tmp_path / "changes.parquet").write_bytes(b"PAR1")
    with pytest.raises(InvalidInputError, match=r"changes\.parquet is damaged"):
        read_changes(output, "item.json").rows()
    del item["properties"]["rooftrace:counts"]
    file.write_text(json.dumps(item))
    with pytest.raises(InvalidInputError, match="lacks 'rooftrace:counts'"):
        read_changes(output, "item.json")
    item["properties"]["rooftrace:changes_version"] = 2
    file.write_text(json.dumps(item))
    with pytest.raises(InvalidInputError, match="upgrade Rooftrace"):
        read_changes(output, "item.json")


if __name__ == "__main__":
    SCHEMA.write_text(json.dumps(current_schema(), indent=2) + "\n")
