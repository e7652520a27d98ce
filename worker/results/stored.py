"""Reads a stored result's Item into the summary that `export` and `view` keep in memory."""

import json
import posixpath
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime

import shapely
from shapely.geometry.base import BaseGeometry

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, first, listed, mapping, number, text
from worker.common.geometry import Box
from worker.results import FORMAT_VERSION, VERSION_FIELD
from worker.results.columns import Provenance
from worker.storage import Blob, Output, hrefs

_LARGEST_ITEM = 32 * 2**20


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredResult(Provenance):
    output: Output
    key: str
    """Where its Item was found. Its files lie beside that, wherever the Item says they were."""
    source_collection: str | None
    origin: str
    """The href of the Item or raster that it was made from."""
    created: datetime | None
    """None for a result of release 1.0.0."""
    first_created: datetime | None
    """Earlier than `created` if a forced run has overwritten it."""
    modified: float
    """When its Item's file last changed, which a copy does not always keep."""
    outline: BaseGeometry
    bbox: Box
    building_count: int
    area_km2: float
    unusable_km2: float
    warnings: tuple[str, ...]
    min_confidence: float
    """The threshold that it was run with, or 0 if it does not say."""
    gsd: float | None
    view_azimuth: float | None
    """From the satellite to the scene, which is the way that roofs lean."""
    incidence: float | None
    replaced: BaseGeometry | None = None
    """The ground on which newer runs on the same scene replace this one."""

    @property
    def is_dated(self) -> bool:
        return "datetime_unknown" not in self.warnings

    def open(self, name: str) -> Blob:
        """Opens one of its files."""
        return self.output.open(posixpath.join(posixpath.dirname(self.key), name))

    def read(self, name: str) -> bytes:
        with closing(self.open(name)) as blob:
            return blob.read(0, blob.size)

    def item(self) -> Json:
        return json.loads(self.read(posixpath.basename(self.key)))

    @property
    def recency(self) -> tuple[bool, float, str]:
        """A sort key by age. A result that states its time is newer than any that does not."""
        made = self.created.timestamp() if self.created else self.modified
        return self.created is not None, made, self.result_id

    @property
    def seniority(self) -> tuple[bool, float, str]:
        """Like `recency`, by when it was first stored."""
        made = self.first_created.timestamp() if self.first_created else self.modified
        return self.first_created is not None, made, self.result_id


def read_result(output: Output, key: str, modified: float) -> StoredResult | None:
    """Reads an Item. Returns None for JSON that is not a result, such as a source's own Item."""
    href = output.href(key)
    try:
        with closing(output.open(key)) as blob:
            item = mapping(json.loads(blob.read(0, _LARGEST_ITEM)))
        if (version := mapping(item.get("properties")).get(VERSION_FIELD)) is None:
            return None
        if version != FORMAT_VERSION:
            detail = f"{hrefs.shown(href)} is of a later format: upgrade Rooftrace to read it"
            raise InvalidInputError("unknown_format", detail)
        return summarise(item, output, key, modified)
    except (ValueError, LookupError, TypeError, shapely.errors.ShapelyError) as error:
        raise damaged(href, error) from None


def link(item: Json, relation: str) -> Json:
    links = map(mapping, listed(item.get("links")))
    return next((each for each in links if each.get("rel") == relation), {})


def damaged(href: str, cause: object) -> InvalidInputError:
    why = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause)[:200]
    return InvalidInputError("damaged_result", f"{hrefs.shown(href)} is damaged: {why}")


def summarise(item: Json, output: Output, key: str, modified: float = 0) -> StoredResult:
    properties = item["properties"]
    west, south, east, north = map(float, item["bbox"])
    created = properties.get("created")
    first_created = properties.get("rooftrace:first_created", created)
    origin = text(link(item, "derived_from").get("href"))
    return StoredResult(
        output=output,
        key=key,
        result_id=str(item["id"]),
        source_id=str(properties["rooftrace:source_id"]),
        source_collection=properties.get("rooftrace:source_collection"),
        origin=hrefs.local_path(origin) if origin.startswith("file:") else origin,
        taken=datetime.fromisoformat(properties["datetime"]),
        created=datetime.fromisoformat(created) if created else None,
        first_created=datetime.fromisoformat(first_created) if first_created else None,
        modified=modified,
        outline=shapely.from_geojson(json.dumps(item["geometry"])),
        bbox=(west, south, east, north),
        building_count=int(properties["rooftrace:building_count"]),
        area_km2=float(properties["rooftrace:area_km2"]),
        unusable_km2=float(properties.get("rooftrace:unusable_km2", 0)),
        warnings=tuple(map(str, properties["rooftrace:warnings"])),
        min_confidence=number(properties.get("rooftrace:min_confidence")) or 0,
        gsd=number(properties.get("gsd")),
        view_azimuth=number(properties.get("view:azimuth")),
        incidence=number(first([properties], "view:incidence_angle", "view:off_nadir")),
    )
