"""The format of stored changes: their Item, files and columns. Also reads them back."""

import io
import json
import posixpath
from collections import Counter
from contextlib import closing
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from shapely.geometry.base import BaseGeometry

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, mapping
from worker.results import columns
from worker.results.columns import Column
from worker.results.stored import damaged
from worker.storage import Blob, Output, hrefs
from worker.storage.blob import BlobStream

FORMAT_VERSION = 1
VERSION_FIELD = "rooftrace:changes_version"
"""Not the field of a result's version, so that no release takes a changes Item for a result."""

CHANGES = ("new", "gone", "standing", "unseen")
FILES = {"changes": "changes.geojson", "geoparquet": "changes.parquet", "preview": "preview.png"}
ASSETS: dict[str, Json] = {
    "changes": {"type": "application/geo+json", "title": "What changed", "roles": ["data"]},
    "geoparquet": {
        "type": "application/vnd.apache.parquet",
        "title": "What changed, as GeoParquet",
        "roles": ["data"],
    },
    "preview": {
        "type": "image/png",
        "title": "Both pictures, with the changes",
        "roles": ["overview"],
    },
}
WARNINGS = {
    "coarse_pixels": "a picture is too coarse for the model, so more buildings are missed",
    "not_aligned": "the sides have too little in common to measure their shift, so none is assumed",
    "order_unknown": "a scene has no time, so the order of the sides was not checked",
    "outlines_left_out": "some features of the layer have no area, and were left out",
    "outlines_repaired": "some polygons of the layer were invalid, and were repaired",
    "pictures_missing": "a picture could not be opened, so there is less evidence",
    "poor_image": "a picture is striped, blurred or noisy, so what it lacks is only unseen",
    "unusable_unknown": "a result does not say where it had cloud or fill",
}
"""What each warning means."""

_TIME = pa.timestamp("us", "UTC")
_TEXT_OR_NULL: Json = {"type": ["string", "null"]}
TABLE = {
    "id": Column(pa.string(), "Unique across changes Items."),
    "change": Column(pa.string(), "What became of the building.", {"enum": list(CHANGES)}),
    "confidence": Column(
        pa.float64(), "The chance that `change` is right.", {"minimum": 0, "maximum": 1}
    ),
    "before": Column(
        _TIME,
        "When the earlier scene was taken. Null for a layer, and where no earlier scene lies.",
        {"format": "date-time"} | _TEXT_OR_NULL,
    ),
    "after": Column(_TIME, "When the later scene was taken.", {"format": "date-time"}),
    "known_id": Column(pa.string(), "Its id in the user's layer.", _TEXT_OR_NULL),
    "before_id": Column(pa.string(), "Its footprint's id in the earlier result.", _TEXT_OR_NULL),
    "after_id": Column(pa.string(), "Its footprint's id in the later result.", _TEXT_OR_NULL),
    "area_m2": columns.TABLE["area_m2"],
    "source_id": Column(pa.string(), "The id of the later scene's Item."),
    "bbox": columns.TABLE["bbox"],
    "geometry": columns.TABLE["geometry"],
}
COLUMNS = pa.schema({name: column.type for name, column in TABLE.items()})

_LARGEST_ITEM = 32 * 2**20


@dataclass(frozen=True, eq=False)
class StoredChanges:
    """A changes Item. Its files lie beside `key`, wherever the Item says they were."""

    output: Output
    key: str
    item: Json

    @property
    def id(self) -> str:
        return self.item["id"]

    @property
    def counts(self) -> dict[str, int]:
        return self.item["properties"]["rooftrace:counts"]

    @property
    def after_id(self) -> str:
        """The id of the later result."""
        return self.item["properties"]["rooftrace:after"]["result_id"]

    @property
    def before_ids(self) -> list[str]:
        """The ids of the earlier results, newest first. There are none for a layer."""
        sides = self.item["properties"]["rooftrace:before"]
        return [each["result_id"] for each in sides if each["result_id"]]

    @property
    def outline(self) -> BaseGeometry:
        return shapely.from_geojson(json.dumps(self.item["geometry"]))

    def open(self, name: str) -> Blob:
        """Opens one of its files."""
        return self.output.open(posixpath.join(posixpath.dirname(self.key), name))

    def rows(self) -> pa.Table:
        with closing(self.open(FILES["geoparquet"])) as blob:
            try:
                file = pq.ParquetFile(io.BufferedReader(BlobStream(blob)), pre_buffer=False)
                rows = file.read(use_threads=False).select(COLUMNS.names)
            except (pa.ArrowException, OSError, KeyError) as error:
                raise damaged(blob.href, error) from None
            if len(rows) != (count := sum(self.counts.values())):
                raise damaged(blob.href, f"it has {len(rows)} rows, not {count}")
        return rows.replace_schema_metadata()


def count_changes(rows: pa.Table) -> dict[str, int]:
    counts = Counter(rows["change"].to_pylist())
    return {change: counts[change] for change in CHANGES}


def is_changes_item(item: Json) -> bool:
    return VERSION_FIELD in mapping(item.get("properties"))


def read_changes(output: Output, key: str) -> StoredChanges | None:
    """Reads an Item. Returns None for JSON that is not a changes Item, such as a result."""
    href = output.href(key)
    try:
        with closing(output.open(key)) as blob:
            item = mapping(json.loads(blob.read(0, _LARGEST_ITEM)))
        if not is_changes_item(item):
            return None
        if item["properties"][VERSION_FIELD] != FORMAT_VERSION:
            detail = f"{hrefs.shown(href)} is of a later format: upgrade Rooftrace to read it"
            raise InvalidInputError("unknown_format", detail)
        changes = StoredChanges(output, key, item)
        # Damage is reported here, and not wherever a field is first used.
        _ = changes.id, changes.after_id, changes.before_ids, changes.outline
        _ = [int(changes.counts[change]) for change in CHANGES]
    except (ValueError, LookupError, TypeError, shapely.errors.ShapelyError) as error:
        raise damaged(href, error) from None
    return changes
