"""Footprints as RFC 7946 GeoJSON, one feature a line."""

import json
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import shapely

from worker.results.rows import FORMAT_VERSION, PROPERTIES, plain_values, shapes_of

_PROPERTIES = ",".join(f'"{name}":%s' for name in PROPERTIES)
_FEATURE = '{"type":"Feature","id":%s,"properties":{' + _PROPERTIES + '},"geometry":%s}'


class GeoJsonWriter:
    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="ascii", newline="\n")
        self._file.write(
            f'{{"type":"FeatureCollection","rooftrace:format_version":{FORMAT_VERSION},"features":['
        )
        self._separator = "\n"

    def add(self, rows: pa.RecordBatch) -> None:
        if rows.num_rows:
            self._file.write(self._separator + ",\n".join(features(rows)))
            self._separator = ",\n"

    def close(self) -> None:
        with self._file:
            self._file.write("\n]}\n")


def features(rows: pa.RecordBatch) -> Iterator[str]:
    """Each row as the text of a Feature."""
    columns = {name: plain_values(rows[name], _as_json) for name in PROPERTIES}
    geometries = shapely.to_geojson(shapes_of(rows))
    return map(_FEATURE.__mod__, zip(columns["id"], *columns.values(), geometries, strict=True))


def _as_json(values: list[object]) -> list[str]:
    """All in one call, which is much quicker. JSON escapes every line break within a value."""
    return json.dumps(values, separators=("\n", ":"))[1:-1].split("\n")
