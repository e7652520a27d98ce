"""The schema follows the table of columns. `python -m tests.pipeline.test_columns` rewrites it."""

import json
from pathlib import Path

import pyarrow as pa

from worker.results.columns import PROPERTIES, TABLE

SCHEMA = Path(__file__).parents[2] / "schemas" / "footprints.json"
JSON_TYPES = {pa.float64(): "number", pa.int64(): "integer", pa.bool_(): "boolean"}


def described(column):
    added = f" Files before release {column.since} lack it." if column.since else ""
    kind = JSON_TYPES.get(column.type, "string")
    if column.since and not column.is_shared:  # an export of an older result has nulls
        kind = [kind, "null"]
    return {"description": column.description + added, "type": kind} | column.limits


def current_schema():
    schema = json.loads(SCHEMA.read_text())
    schema["$defs"]["footprint"]["properties"]["properties"] = {
        "type": "object",
        "required": [name for name in PROPERTIES if not TABLE[name].since],
        "properties": {name: described(TABLE[name]) for name in PROPERTIES},
    }
    return schema


def test_the_schema_describes_every_column():
    assert json.loads(SCHEMA.read_text()) == current_schema(), __doc__


if __name__ == "__main__":
    SCHEMA.write_text(json.dumps(current_schema(), indent=2) + "\n")
