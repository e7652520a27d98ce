"""Footprints as RFC 7946 GeoJSON, one feature a line."""

from datetime import datetime
from pathlib import Path

import shapely

from worker.products.rows import FORMAT_VERSION, Rows


class GeoJsonWriter:
    def __init__(self, path: Path, taken: datetime) -> None:
        self._file = path.open("w", encoding="ascii", newline="\n")
        self._file.write(
            f'{{"type":"FeatureCollection","rooftrace:format_version":{FORMAT_VERSION},"features":['
        )
        self._taken = taken.isoformat().replace("+00:00", "Z")
        self._separator = "\n"

    def add(self, rows: Rows) -> None:
        # Every value is a number or a word of our own, so none needs escaping.
        geometries = shapely.to_geojson(rows.geometry)
        columns = zip(
            rows.ids, rows.confidence, rows.area_m2, rows.height_m, geometries, strict=True
        )
        features = (
            f'{{"type":"Feature","id":"{name}","properties":{{"id":"{name}",'
            f'"confidence":{confidence},"area_m2":{area},'
            f'"height_m":{"null" if height is None else height},"datetime":"{self._taken}"}},'
            f'"geometry":{geometry}}}'
            for name, confidence, area, height, geometry in columns
        )
        self._file.write(self._separator + ",\n".join(features))
        self._separator = ",\n"

    def close(self) -> None:
        with self._file:
            self._file.write("\n]}\n")
