"""Turns an Item's assets into the layers that its scene is read from."""

import re
from dataclasses import replace

from detector.types import Pixels
from worker.common.fields import Json, first, listed, mapping, number, numbers, text
from worker.inputs.deliveries.product import read_rpcs
from worker.inputs.stac.assets import Asset
from worker.inputs.stac.choice import with_band
from worker.inputs.stac.metadata import Metadata
from worker.inputs.stac.source import PLACEMENT
from worker.raster.georeference import LayerSpec
from worker.raster.scene import Scene
from worker.storage import hrefs

_CRS_CODE = re.compile(r"[A-Z][A-Z_\d]{2,15}:[\w.]{1,32}")
_MAXAR_LEVEL_2A = re.compile(r"\d{8}-[PMS]2A[SM][-_]")


def grey_tiles(metadata: Metadata) -> list[LayerSpec]:
    """Describes each file of the grey picture: its copies, its bands and where it lies."""
    has_pan = any(tile.band_numbers("pan") for tile in metadata.tiles)
    bands = ("pan",) if has_pan else ("red", "green", "blue")
    others = (replace(_spec(metadata, each, "pan"), is_optional=True) for each in metadata.others)
    return [*(_spec(metadata, tile, *bands) for tile in metadata.tiles), *others]


def colours(metadata: Metadata, scene: Scene) -> tuple[Pixels | None, Pixels | None]:
    """Opens the red and near infrared bands: both or neither, since they are used together."""
    found = {name: with_band(metadata.source, name) for name in ("red", "nir")}
    if not all(found.values()):
        return None, None
    red, near_infrared = (
        scene.colour([_spec(metadata, tile, name) for tile in tiles])
        for name, tiles in found.items()
    )
    return (red, near_infrared) if red and near_infrared else (None, None)


def _spec(metadata: Metadata, asset: Asset, *bands: str) -> LayerSpec:
    places = [asset.fields, metadata.source.properties]
    # An item's own transform can be that of only one file.
    is_alone = len(metadata.tiles) == 1 and asset not in metadata.others
    transform = numbers(first(places[: 2 if is_alone else 1], "proj:transform"))
    placement = mapping(metadata.source.properties.get(PLACEMENT))
    offset = numbers(asset.fields.get("rooftrace:offset"))
    stored = [*listed(asset.fields.get("raster:bands")), *asset.bands, asset.fields]
    return LayerSpec(
        copies=asset.copies,
        bands=asset.band_numbers(*bands),
        listed_bands=len(asset.bands),
        crs=_crs(places),
        transform=tuple(transform[:6]) if len(transform) in (6, 9) else None,
        nodata=number(first(map(mapping, stored), "nodata")),
        level=text(placement.get("level")) or _level_by_name(asset),
        base_height_m=number(placement.get("base_height_m")),
        rpcs=_rpcs(mapping(placement.get("rpcs"))),
        offset=tuple(offset) if len(offset) == 2 else None,
    )


def _level_by_name(asset: Asset) -> str | None:
    """Knows Maxar's level 2A by its file name, for when its metadata was left behind."""
    return "ortho_ready" if _MAXAR_LEVEL_2A.search(hrefs.name(asset.copies[0])) else None


def _rpcs(given: Json) -> Json | None:
    if not given:
        return None
    return read_rpcs(
        lambda axis, part: number(given.get(f"{axis}_{part}".lower())),
        lambda axis, part: numbers(given.get(f"{axis}_{part}_coeff".lower())),
        f"`{PLACEMENT}`",
    )


def _crs(places: list[Json]) -> str | None:
    """Returns the CRS's code. A PROJ string or WKT is not taken, since it can name files."""
    code = first(places, "proj:code", "proj:epsg", "eo:epsg")
    if epsg := number(text(code).upper().removeprefix("EPSG:") or code):
        return f"EPSG:{epsg:.0f}"
    return text(code).upper() if _CRS_CODE.fullmatch(text(code).upper()) else None
