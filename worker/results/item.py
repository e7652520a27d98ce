"""Builds the result Item."""

import hashlib
import json
import re
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime

import pystac
import shapely
from shapely.geometry.base import BaseGeometry

from worker import __version__
from worker.common.fields import Json, first, listed, text
from worker.common.text import redact
from worker.inputs.stac.angles import off_nadir
from worker.inputs.stac.metadata import Metadata
from worker.results import FORMAT_VERSION, VERSION_FIELD
from worker.results.columns import MEASURES
from worker.storage import hrefs

ITEM_FILE = "item.json"
FILES = {
    "footprints": "footprints.geojson",
    "geoparquet": "footprints.parquet",
    "coverage": "coverage.geojson",
    "preview": "preview.png",
    "georeferencing": "preview.png.aux.xml",
}

_EXTENSIONS = {
    "view": "v1.1.0",
    "projection": "v2.0.0",
    "processing": "v1.2.0",
    "file": "v2.1.0",
    "label": "v1.0.1",
}
ASSETS: dict[str, Json] = {
    "footprints": {
        "type": "application/geo+json",
        "title": "Building footprints",
        "roles": ["data", "labels", "labels-vector"],
    },
    "geoparquet": {
        "type": "application/vnd.apache.parquet",
        "title": "Building footprints as GeoParquet",
        "roles": ["data"],
    },
    "coverage": {
        "type": "application/geo+json",
        "title": "The ground that was searched, and the ground that was unusable",
        "roles": ["metadata"],
    },
    "preview": {"type": "image/png", "title": "The outlines on the scene", "roles": ["overview"]},
    "georeferencing": {
        "type": "application/xml",
        "title": "Where the preview lies, for GDAL",
        "roles": ["metadata"],
    },
}
_LONGEST_NAME = 80


@dataclass(frozen=True, kw_only=True)
class Findings:
    geometry: BaseGeometry
    bbox: list[float]
    method: str
    model: str | None
    min_confidence: float
    gsd: float
    building_count: int
    area_km2: float
    unusable_km2: float = 0.0
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Address:
    """What a result is called, and where it and its Collection are found."""

    id: str
    url: str
    collection: str
    collection_url: str


def result_id(source_id: str, method: str, work: object) -> str:
    """Returns an id that is safe as a folder's name. Its hash keeps different work apart."""
    digest = hashlib.sha256(json.dumps([source_id, method, work], default=str).encode())
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", source_id)[:_LONGEST_NAME].strip("_-") or "item"
    return f"{readable}-{method}-{digest.hexdigest()[:24]}"


def asset(fields: Json, href: str, size: int, sha256: str) -> pystac.Asset:
    stored = {"file:size": size, "file:checksum": f"1220{sha256}"}  # 1220 is multihash's SHA-256
    return pystac.Asset.from_dict(deepcopy(fields) | {"href": href} | stored)


def result_item(
    address: Address, metadata: Metadata, findings: Findings, assets: dict[str, pystac.Asset]
) -> Json:
    properties = (
        copied_properties(metadata) | _label_fields(findings) | _own_fields(metadata, findings)
    )
    has_view = any(field.startswith("view:") for field in properties)
    start, end = metadata.when.span or (None, None)
    item = pystac.Item(
        address.id,
        json.loads(shapely.to_geojson(findings.geometry)),
        findings.bbox,
        metadata.when.moment,
        properties,
        start_datetime=start,
        end_datetime=end,
        stac_extensions=[
            f"https://stac-extensions.github.io/{extension}/{version}/schema.json"
            for extension, version in _EXTENSIONS.items()
            if has_view or extension != "view"
        ],
        collection=address.collection,
        assets=assets,
    )
    origin = hrefs.shown(metadata.source.href or metadata.tiles[0].copies[0])
    kind = "application/geo+json" if metadata.source.href else None
    item.add_link(pystac.Link("self", address.url, "application/geo+json"))
    item.add_link(pystac.Link("collection", address.collection_url, "application/json"))
    item.add_links([pystac.Link(rel, origin, kind) for rel in ("derived_from", "source")])
    # Left to itself, pystac follows links over the network to decide how to write them.
    return item.to_dict(transform_hrefs=False)


def copied_properties(metadata: Metadata) -> Json:
    """Returns what the result repeats of its source, in the specification's own conventions."""
    places, sun, view = metadata.places, metadata.sunlight.sun, metadata.view
    instruments = listed(first(places, "instruments", "eo:instrument"))
    fields = {
        "platform": _name(first(places, "platform", "eo:platform")),
        "constellation": _name(first(places, "constellation", "eo:constellation")),
        "instruments": [name for name in map(_name, instruments[:4]) if name] or None,
        "view:sun_azimuth": sun and sun.azimuth,
        "view:sun_elevation": sun and sun.elevation,
        "view:off_nadir": off_nadir(places),
        "view:azimuth": view and round((view.azimuth + 180) % 360, 4),
        "view:incidence_angle": view and view.incidence,
        "rooftrace:source_collection": _name(metadata.source.document.get("collection")),
    }
    return {field: value for field, value in fields.items() if value is not None}


def _name(value: object) -> str | None:
    whole = text(str(value) if type(value) is int else value)[: 4 * _LONGEST_NAME]
    return redact(whole)[:_LONGEST_NAME].encode(errors="replace").decode() or None


def _label_fields(findings: Findings) -> Json:
    counts = [{"name": "building", "count": findings.building_count}]
    return {
        "label:type": "vector",
        "label:description": "Building footprints found by Rooftrace",
        "label:properties": [*MEASURES, "class"],
        "label:classes": [{"name": "class", "classes": ["building"]}],
        "label:tasks": ["detection", "segmentation"],
        "label:methods": ["automated"],
        "label:overviews": [{"property_key": "class", "counts": counts}],
    }


def _own_fields(metadata: Metadata, findings: Findings) -> Json:
    model = {"rooftrace-model": findings.model} if findings.model else {}
    return {
        "created": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
        "gsd": findings.gsd,
        "proj:code": "EPSG:4326",
        "processing:level": "L4",
        "processing:software": {"rooftrace": __version__} | model,
        VERSION_FIELD: FORMAT_VERSION,
        "rooftrace:source_id": metadata.source.id,
        "rooftrace:method": findings.method,
        "rooftrace:model": findings.model,
        "rooftrace:min_confidence": findings.min_confidence,
        "rooftrace:building_count": findings.building_count,
        "rooftrace:area_km2": findings.area_km2,
        "rooftrace:unusable_km2": findings.unusable_km2,
        "rooftrace:shadow_azimuth": metadata.shadow_azimuth,
        "rooftrace:sun_source": metadata.sunlight.source,
        "rooftrace:warnings": findings.warnings,
    }
