"""Which of an item's assets make up its scene."""

import re
from dataclasses import dataclass, field

import shapely

from worker.common.fields import first, listed, mapping, number, numbers, quoted, word
from worker.inputs.stac import assets
from worker.inputs.stac.assets import Asset
from worker.inputs.stac.source import Source
from worker.settings.pipeline import PipelineSettings

_NEW_GROUND = 0.02
_NO_PICTURE = re.compile(r"\b(d[est]m|elevation|height|labels?|class\w*|ndvi|palette)\b")
_RIO_STAC_KEY = "asset"


@dataclass(frozen=True)
class Choice:
    tiles: list[Asset]
    """All of them must be readable."""
    others: list[Asset] = field(default_factory=list)
    """More PAN assets. Only their files can tell whether they are copies or cover other ground."""
    is_described: bool = True
    """False where only the file can tell whether it is grey."""


def choose(source: Source, settings: PipelineSettings) -> Choice:
    if source.bare:
        return Choice(assets.every(source), is_described=False)
    if settings.asset_key:
        return Choice(assets.named(source, settings.asset_key))
    rasters = assets.rasters(source)
    if tiles := assets.panchromatic(rasters):
        return _with_other_ground(tiles, assets.other_panchromatic(tiles, rasters))
    if settings.grey_from_colour and (tiles := _colour(source, rasters)):
        return Choice(tiles)
    is_grey = _is_only_picture(source, rasters) and _may_be_grey(rasters[0])
    return Choice(rasters if is_grey else [], is_described=False)


def why_none(source: Source, settings: PipelineSettings) -> str:
    """With the setting that would take the item."""
    keys, rasters = quoted(list(source.assets)), assets.rasters(source)
    if settings.asset_key:
        return f"no asset {settings.asset_key!r}, which ROOFTRACE_ASSET_KEY names, among {keys}"
    if colour := _colour(source, rasters):
        advice = f"ROOFTRACE_GREY_FROM_COLOUR=true makes grey from {quoted(colour[0].key)}"
    elif len(rasters) == 1:
        advice = f"if {quoted(rasters[0].key)} is one, name it in ROOFTRACE_ASSET_KEY"
    else:
        advice = "if one is, name it in ROOFTRACE_ASSET_KEY"
    return f"no panchromatic asset among {keys}" + (f": {advice}" if source.assets else "")


def _colour(source: Source, rasters: list[Asset]) -> list[Asset]:
    has_bands = _is_only_picture(source, rasters) and rasters[0].band_count > 2
    return assets.colour(rasters) or (rasters if has_bands else [])


def _is_only_picture(source: Source, rasters: list[Asset]) -> bool:
    """Radar, heights and classes are single bands too."""
    if len(rasters) != 1:
        return False
    fields = rasters[0].fields
    bands = [*rasters[0].bands, *map(mapping, listed(fields.get("raster:bands")))]
    names = (name for place in (source.properties, fields, *bands) for name in place)
    said = [rasters[0].key, fields.get("title"), *listed(fields.get("roles"))]
    said += [band.get(name) for band in bands for name in ("name", "description")]
    return not (
        any(name.startswith(("sar:", "classification:")) for name in names)
        or any(word(band.get("unit")) in ("m", "metre", "meter", "ft") for band in bands)
        or _NO_PICTURE.search(" ".join(map(word, said)).replace("_", " "))
    )


def _may_be_grey(asset: Asset) -> bool:
    """rio-stac lists the bands when it is asked to, and else can be known by its key."""
    if not asset.band_count:
        return asset.key == _RIO_STAC_KEY
    has_alpha = any(word(band.get("description")) == "alpha" for band in asset.bands)
    is_named = any(first([band], "common_name", "eo:common_name") for band in asset.bands)
    return asset.band_count - has_alpha == 1 and not is_named


def _with_other_ground(tiles: list[Asset], others: list[Asset]) -> Choice:
    tiles, unknown = list(tiles), []
    for asset in others:
        crs, box = _extent(asset)
        extents = [_extent(tile) for tile in tiles]
        if box is None or any(its_box is None or its != crs for its, its_box in extents):
            unknown.append(asset)
        elif (box - shapely.union_all([each for _, each in extents])).area > _NEW_GROUND * box.area:
            tiles.append(asset)
    return Choice(tiles, unknown)


def _extent(asset: Asset) -> tuple[object, shapely.Geometry | None]:
    """The CRS and the bounds that an asset states of itself."""
    code = first([asset.fields], "proj:code", "proj:epsg")
    crs = number(word(code).removeprefix("epsg:") or code) or code
    box, grid, shape = (
        numbers(asset.fields.get(f"proj:{n}")) for n in ("bbox", "transform", "shape")
    )
    if len(box) != 4 and len(grid) in (6, 9) and len(shape) == 2 and not (grid[1] or grid[3]):
        box = [grid[2], grid[5], grid[2] + grid[0] * shape[1], grid[5] + grid[4] * shape[0]]
    is_sound = len(box) == 4 and box[0] != box[2] and box[1] != box[3] and max(map(abs, box)) < 1e9
    return crs, shapely.box(*box) if is_sound else None
