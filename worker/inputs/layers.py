"""From an item's assets to the layers that its scene is read from."""

import re
from dataclasses import replace

from detector.types import Pixels
from worker.common.errors import InvalidInputError
from worker.common.fields import Json, first, listed, mapping, number, numbers, text
from worker.inputs.stac import assets
from worker.inputs.stac.metadata import Metadata
from worker.inputs.stac.source import DELIVERY
from worker.raster.georeference import LayerSpec
from worker.raster.scene import Scene
from worker.storage import hrefs

_CRS_CODE = re.compile(r"[A-Z][A-Z_\d]{2,15}:[\w.]{1,32}")
_MAXAR_LEVEL_2A = re.compile(r"\d{8}-[PMS]2A[SM][-_]")
_RPC_NUMBERS = [
    f"{axis}_{part}"
    for axis in ("line", "samp", "lat", "long", "height")
    for part in ("off", "scale")
]
_RPC_LISTS = [f"{axis}_{part}_coeff" for axis in ("line", "samp") for part in ("num", "den")]


def grey_tiles(metadata: Metadata) -> list[LayerSpec]:
    has_pan = any(tile.band_numbers("pan") for tile in metadata.tiles)
    bands = ("pan",) if has_pan else ("red", "green", "blue")
    others = (replace(_spec(metadata, each, "pan"), is_optional=True) for each in metadata.others)
    return [*(_spec(metadata, tile, *bands) for tile in metadata.tiles), *others]


def colours(metadata: Metadata, scene: Scene) -> tuple[Pixels | None, Pixels | None]:
    """Red and near infrared, which are of use only together."""
    rasters = assets.rasters(metadata.source)
    found = {name: assets.with_band(rasters, name) for name in ("red", "nir")}
    if not all(found.values()):
        return None, None
    red, near_infrared = (
        scene.colour([_spec(metadata, tile, name) for tile in tiles])
        for name, tiles in found.items()
    )
    return (red, near_infrared) if red and near_infrared else (None, None)


def _spec(metadata: Metadata, asset: assets.Asset, *bands: str) -> LayerSpec:
    places = [asset.fields, metadata.source.properties]
    # An item's own transform can be that of only one file.
    is_alone = len(metadata.tiles) == 1 and asset not in metadata.others
    transform = numbers(first(places[: 2 if is_alone else 1], "proj:transform"))
    delivery = mapping(metadata.source.properties.get(DELIVERY))
    offset = numbers(asset.fields.get("rooftrace:offset"))
    stored = [*listed(asset.fields.get("raster:bands")), *asset.bands, asset.fields]
    return LayerSpec(
        copies=asset.copies,
        bands=asset.band_numbers(*bands),
        listed_bands=len(asset.bands),
        crs=_crs(places),
        transform=tuple(transform[:6]) if len(transform) in (6, 9) else None,
        nodata=number(first(map(mapping, stored), "nodata")),
        level=text(delivery.get("level")) or _level_by_name(asset),
        base_height_m=number(delivery.get("base_height_m")),
        rpcs=_rpcs(mapping(delivery.get("rpcs"))),
        offset=tuple(offset) if len(offset) == 2 else None,
    )


def _level_by_name(asset: assets.Asset) -> str | None:
    """So that Maxar's level 2A is doubted even where its metadata has been left behind."""
    return "ortho_ready" if _MAXAR_LEVEL_2A.search(hrefs.name(asset.copies[0])) else None


def _rpcs(stated: Json) -> Json | None:
    if not stated:
        return None
    scalars = {name: number(stated.get(name)) for name in _RPC_NUMBERS}
    lists = {name: numbers(stated.get(name)) for name in _RPC_LISTS}
    if None in scalars.values() or any(len(terms) != 20 for terms in lists.values()):
        raise InvalidInputError("invalid_item", f"the RPCs in `{DELIVERY}` are not whole")
    return {**scalars, **lists}


def _crs(places: list[Json]) -> str | None:
    """Only a code: a PROJ string or WKT can name files."""
    code = first(places, "proj:code", "proj:epsg", "eo:epsg")
    if epsg := number(text(code).upper().removeprefix("EPSG:") or code):
        return f"EPSG:{epsg:.0f}"
    return text(code).upper() if _CRS_CODE.fullmatch(text(code).upper()) else None
