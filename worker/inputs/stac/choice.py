"""Chooses which of an Item's assets make up its scene, and which hold its colours."""

import re
from dataclasses import dataclass, field

import shapely

from worker.common.errors import InvalidInputError
from worker.common.fields import listed, mapping, quoted, text, word
from worker.inputs.stac.assets import (
    COLOURS,
    PAN_NAMES,
    RASTER_NAME,
    Asset,
    all_assets,
    common_name,
    image_assets,
)
from worker.inputs.stac.source import Source
from worker.settings.pipeline import PipelineSettings

MOST_TILES = 500
TILE = re.compile(r"(?i)[-_ .]?r\d{1,4}_?c\d{1,4}(?![0-9a-z])")

_NUMBER = re.compile(r"[-_ .]?\d{1,4}(?:[-_ .]\d{1,4})?$")
_COLOUR_KEYS = ("visual", "ortho_visual", "rgb", "true_color", "image", "analytic", "data")
_NEW_GROUND = 0.02
"""The share of its own ground that another PAN asset must add, or it is a copy."""
_NO_PICTURE = re.compile(r"\b(d[est]m|elevation|height|labels?|class\w*|ndvi|palette)\b")
_RIO_STAC_KEY = "asset"


@dataclass(frozen=True)
class Choice:
    tiles: list[Asset]
    """The asset to read, or the tiles of its mosaic. All of them must be readable."""
    others: list[Asset] = field(default_factory=list)
    """More PAN assets. Only their files can tell whether they are copies or cover other ground."""
    is_described: bool = True
    """False where only the file can tell whether it is grey."""


def choose(source: Source, settings: PipelineSettings) -> Choice:
    """Returns the assets to search: the named one, the panchromatic ones, or else the only one."""
    if source.bare:
        return Choice(_mosaic(all_assets(source)), is_described=False)
    if settings.asset_key:
        return Choice(_named(source, settings.asset_key))
    rasters = image_assets(source)
    if tiles := _best([asset for asset in rasters if _evidence(asset)], rasters):
        return _with_other_ground(tiles, _other_panchromatic(tiles, rasters))
    if settings.grey_from_colour and (tiles := _colour(source, rasters)):
        return Choice(tiles)
    is_grey = _is_only_picture(source, rasters) and _may_be_grey(rasters[0])
    return Choice(rasters if is_grey else [], is_described=False)


def why_none(source: Source, settings: PipelineSettings) -> str:
    """Explains why `choose` found nothing, and names the setting that would take the Item."""
    keys, rasters = quoted(list(source.assets)), image_assets(source)
    if settings.asset_key:
        return f"no asset {settings.asset_key!r}, which ROOFTRACE_ASSET_KEY names, among {keys}"
    if colour := _colour(source, rasters):
        advice = f"ROOFTRACE_GREY_FROM_COLOUR=true makes grey from {quoted(colour[0].key)}"
    elif len(rasters) == 1:
        advice = f"if {quoted(rasters[0].key)} is one, name it in ROOFTRACE_ASSET_KEY"
    else:
        advice = "if one is, name it in ROOFTRACE_ASSET_KEY"
    return f"no panchromatic asset among {keys}" + (f": {advice}" if source.assets else "")


def with_band(source: Source, name: str) -> list[Asset]:
    """Returns the tiles of an asset with that band, preferring one with near infrared too."""
    assets = image_assets(source)
    found = [asset for asset in assets if asset.band_numbers(name)]
    return _best([asset for asset in found if asset.band_numbers("nir")] or found, assets)


def _named(source: Source, key: str) -> list[Asset]:
    """Returns the asset of that key, or the tiles whose keys start with it."""
    tiles = [asset for asset in all_assets(source) if _scene_of(asset.key) == _scene_of(key)]
    return _mosaic(tiles or [each for each in image_assets(source) if _series(each) == word(key)])


def _other_panchromatic(tiles: list[Asset], assets: list[Asset]) -> list[Asset]:
    """Lists the other PAN files, best first, without overviews and unrectified copies."""
    hrefs_seen = {text(tile.fields.get("href")) for tile in tiles} | {""}
    others = []
    for asset in sorted(filter(_evidence, assets), key=_preference):
        is_lesser = "overview" in asset.roles or _is_basic(asset) > _is_basic(tiles[0])
        if not is_lesser and (href := text(asset.fields.get("href"))) not in hrefs_seen:
            hrefs_seen.add(href)
            others.append(asset)
    _mosaic(tiles + others)  # refuses too many
    return others


def _with_other_ground(tiles: list[Asset], others: list[Asset]) -> Choice:
    """Adds the PAN assets that cover more ground, and drops those that are copies."""
    tiles, unknown = list(tiles), []
    for asset in others:
        crs, box = asset.extent
        extents = [tile.extent for tile in tiles]
        if box is None or any(its_box is None or its != crs for its, its_box in extents):
            unknown.append(asset)
        elif (box - shapely.union_all([each for _, each in extents])).area > _NEW_GROUND * box.area:
            tiles.append(asset)
    return Choice(tiles, unknown)


def _colour(source: Source, assets: list[Asset]) -> list[Asset]:
    """Returns an asset to make grey from: the finest with visible bands, or one so named."""
    found = [asset for asset in assets if len(asset.band_numbers("red", "green", "blue")) > 1]
    found = found or [
        asset
        for name in _COLOUR_KEYS
        for asset in assets
        if name in (_scene_of(asset.key), *asset.roles)
    ]
    found = found or [asset for asset in assets if asset.band_numbers("red", "green")]
    has_bands = _is_only_picture(source, assets) and assets[0].band_count > 2
    return _best(found, assets) or (assets if has_bands else [])


def _best(candidates: list[Asset], assets: list[Asset]) -> list[Asset]:
    """Returns the preferred candidate, with the other tiles of its mosaic."""
    if not candidates:
        return []
    best = min(candidates, key=_preference)
    if TILE.search(best.key):
        return _mosaic([asset for asset in assets if _scene_of(asset.key) == _scene_of(best.key)])
    # `pan_1` and `pan_2` are tiles, where `B03` and `B04` are bands.
    kind = _series(best), best.band_names
    series = [each for each in candidates if (_series(each), each.band_names) == kind]
    return _mosaic(series) if kind[0] else [best]


def _preference(asset: Asset) -> tuple[bool, int, bool, bool, float]:
    """Ranks an asset, lowest first. Ties keep the Item's own order."""
    return (
        "overview" in asset.roles,
        -_evidence(asset),
        _is_basic(asset),
        not asset.has_raster_type,
        asset.gsd_m or float("inf"),
    )


def _evidence(asset: Asset) -> int:
    """Grades the signs of a PAN band: 3 for a common name, 2 for a key, 1 for a title, or 0."""
    if any(common_name(band) in PAN_NAMES for band in asset.bands):
        return 3
    known = {
        RASTER_NAME.sub("", _scene_of(asset.key)).rpartition(":")[2],
        "" if asset.band_count > 2 else _series(asset),
        word(asset.fields.get("pl:asset_type")),
    }
    if known & PAN_NAMES or "band_p" in known or asset.band_numbers("pan"):
        return 2
    in_title = re.search(r"\bpanchromatic\b", word(asset.fields.get("title")))
    in_key = re.match(r"pan(chromatic)?[-_ .](?!ms|rgb|multi)", word(asset.key))
    in_colour = "sharp" in asset.words or asset.band_numbers(*COLOURS) or asset.band_count > 2
    return 1 if (in_title or in_key) and not in_colour else 0


def _mosaic(tiles: list[Asset]) -> list[Asset]:
    if len(tiles) > MOST_TILES:
        raise InvalidInputError("too_large", f"the mosaic has over {MOST_TILES} tiles")
    return sorted(tiles, key=lambda tile: tile.key)


def _is_only_picture(source: Source, rasters: list[Asset]) -> bool:
    """Tells whether there is one raster, and it is no radar, height model or class map."""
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
    """Tells whether it has one unnamed band, or is from rio-stac and lists no bands."""
    if not asset.band_count:
        return asset.key == _RIO_STAC_KEY
    has_alpha = any(word(band.get("description")) == "alpha" for band in asset.bands)
    is_named = any(map(common_name, asset.bands))
    return asset.band_count - has_alpha == 1 and not is_named


def _is_basic(asset: Asset) -> bool:
    """Tells whether it is "basic", which is Planet's word for unrectified."""
    return "basic" in asset.words


def _series(asset: Asset) -> str:
    """Returns the key without its number, or nothing if it has none."""
    stem, count = _NUMBER.subn("", word(asset.key))
    return stem if count else ""


def _scene_of(key: str) -> str:
    """Returns the key without its tile's row and column."""
    return TILE.sub("", word(key))
