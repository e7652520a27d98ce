"""Which of an item's assets, and which band of it, holds the pixels that we want."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, first, listed, mapping, number, numbers, quoted, text, word
from worker.inputs.stac.source import Source
from worker.storage import hrefs

MOST_TILES = 500

_PAN_NAMES = {"pan", "panchromatic", "pan_analytic"} | {
    f"{level}_panchromatic{units}" for level in ("ortho", "basic") for units in ("", "_dn")
}
_PAN_BAND_NAMES = _PAN_NAMES | {"band_p", "p"}
_COLOURS = {
    "red": {"red", "band_r"},
    "green": {"green", "band_g"},
    "blue": {"blue", "band_b"},
    "nir": {"nir", "nir08", "band_n", "near-infrared"},
}
_COLOUR_KEYS = ("visual", "ortho_visual", "rgb", "true_color", "image", "analytic", "data")
TILE = re.compile(r"(?i)[-_ .]?r\d{1,4}_?c\d{1,4}(?![0-9a-z])")
_NUMBER = re.compile(r"[-_ .]?\d{1,4}(?:[-_ .]\d{1,4})?$")
_RASTER_TYPE = re.compile(r"tiff|jp2|jpx|jpeg2000|nitf|image/x?\.?cog")
RASTER_NAME = re.compile(r"(?i)\.(tiff?|gtiff?|jp2|j2k|ntf|nitf)$")
_OTHER_NAME = re.compile(
    r"(?i)\.(tfw|tifw|j2w|jgw|wld|prj|rpb|imd|til|xml|txt|json|geojson|gml|kmz|jpe?g|png|ovr|zip)$"
)
_OTHER_ROLE = re.compile(r"thumbnail|metadata|mask|cloud|snow|saturation|graphic")
_OTHER_WORD = re.compile(
    r"\b(udm2?|mask|thumbnail|browse|quicklook|preview|world ?file|tfw|j2w)\b|(?<!with )\brpcs?\b"
)


@dataclass(frozen=True)
class Asset:
    """One raster file, as the item describes it."""

    key: str
    fields: Json
    bands: tuple[Json, ...]
    """In the order of the file. An item's own list counts only where the asset points into it."""

    @property
    def copies(self) -> list[str]:
        """Every href that should give these bytes: files first, then S3, then the web."""
        alternate = mapping(self.fields.get("alternate"))
        places = (self.fields, alternate, *map(mapping, alternate.values()))
        found = [href for place in places if (href := text(place.get("href")))]
        if not found:
            raise InvalidInputError("invalid_item", f"asset {quoted(self.key)} has no `href`")
        # Some writers escape a path or key as if it were a URL.
        found += [unquote(href) for href in found if href.lower().startswith(("/", "s3:"))]
        rank = {"file": 0, "s3": 1}
        return sorted(dict.fromkeys(found), key=lambda href: rank.get(hrefs.scheme(href), 2))

    def band_numbers(self, *colours: str) -> tuple[int, ...]:
        """The numbers, from 1, of the bands that have any of these common names."""
        names = set().union(*(_COLOURS.get(colour, _PAN_BAND_NAMES) for colour in colours))
        return tuple(at for at, band in enumerate(self.bands, 1) if _names(band) & names)

    @property
    def band_count(self) -> int:
        """0 if the item does not say."""
        return max(len(self.bands), len(listed(self.fields.get("raster:bands"))))

    @property
    def gsd_m(self) -> float | None:
        """The finest pixel size that the asset states of itself. Degrees come out tiny."""
        places = (*self.bands, self.fields)
        names = ("gsd", "eo:gsd", "spatial_resolution", "raster:spatial_resolution")
        sizes = [number(first([place], *names)) for place in places]
        if len(transform := numbers(self.fields.get("proj:transform"))) in (6, 9):
            sizes.append(min(abs(transform[0]), abs(transform[4])))
        return min((size for size in sizes if size and size > 0), default=None)


def every(source: Source) -> list[Asset]:
    shared = _band_list([source.properties, source.document])
    found = [Asset(key, fields, _bands(fields, shared)) for key, fields in source.assets.items()]
    return _mosaic(found) if source.bare else found


def rasters(source: Source) -> list[Asset]:
    """The assets that may be images: no thumbnails, masks, world files or metadata."""
    return [asset for asset in every(source) if _is_image(asset)]


def named(source: Source, key: str) -> list[Asset]:
    """The asset of that key, or the tiles whose keys start with it."""
    tiles = [asset for asset in every(source) if _scene_of(asset.key) == _scene_of(key)]
    return _mosaic(tiles or [each for each in rasters(source) if _series(each) == word(key)])


def panchromatic(assets: list[Asset]) -> list[Asset]:
    """The asset with the strongest evidence of a pan band, with the other tiles of its mosaic."""
    return _best([asset for asset in assets if _evidence(asset)], assets)


def other_panchromatic(tiles: list[Asset], assets: list[Asset]) -> list[Asset]:
    """The other PAN files, best first. Overviews and unrectified copies are not among them."""
    hrefs_seen = {text(tile.fields.get("href")) for tile in tiles} | {""}
    others = []
    for asset in sorted(filter(_evidence, assets), key=_preference):
        is_lesser = "overview" in _roles(asset) or _is_basic(asset) > _is_basic(tiles[0])
        if not is_lesser and (href := text(asset.fields.get("href"))) not in hrefs_seen:
            hrefs_seen.add(href)
            others.append(asset)
    _mosaic(tiles + others)
    return others


def colour(assets: list[Asset]) -> list[Asset]:
    """An asset to make grey from: the finest with visible bands, else one that goes by the name."""
    found = [asset for asset in assets if len(asset.band_numbers("red", "green", "blue")) > 1]
    found = found or [
        asset
        for name in _COLOUR_KEYS
        for asset in assets
        if name in (_scene_of(asset.key), *_roles(asset))
    ]
    found = found or [asset for asset in assets if asset.band_numbers("red", "green")]
    return _best(found, assets)


def with_band(assets: list[Asset], name: str) -> list[Asset]:
    """An asset that has the band. One with near infrared too is preferred: it is not stretched."""
    found = [asset for asset in assets if asset.band_numbers(name)]
    return _best([asset for asset in found if asset.band_numbers("nir")] or found, assets)


def _best(candidates: list[Asset], assets: list[Asset]) -> list[Asset]:
    if not candidates:
        return []
    best = min(candidates, key=_preference)
    if TILE.search(best.key):
        return _mosaic([asset for asset in assets if _scene_of(asset.key) == _scene_of(best.key)])
    # `pan_1` and `pan_2` are tiles, where `B03` and `B04` are bands.
    kind = _series(best), list(map(_names, best.bands))
    series = [each for each in candidates if (_series(each), list(map(_names, each.bands))) == kind]
    return _mosaic(series) if kind[0] else [best]


def _preference(asset: Asset) -> tuple[bool, int, bool, bool, float]:
    """Ties go to the item's own order."""
    roles = _roles(asset)
    return (
        "overview" in roles,
        -_evidence(asset),
        _is_basic(asset),
        not _RASTER_TYPE.search(word(asset.fields.get("type"))),
        asset.gsd_m or float("inf"),
    )


def _mosaic(tiles: list[Asset]) -> list[Asset]:
    if len(tiles) > MOST_TILES:
        raise InvalidInputError("too_large", f"the mosaic has over {MOST_TILES} tiles")
    return sorted(tiles, key=lambda tile: tile.key)


def _evidence(asset: Asset) -> int:
    if any(_common_name(band) in _PAN_NAMES for band in asset.bands):
        return 3
    known = {
        RASTER_NAME.sub("", _scene_of(asset.key)).rpartition(":")[2],
        "" if asset.band_count > 2 else _series(asset),
        word(asset.fields.get("pl:asset_type")),
    }
    if known & _PAN_NAMES or "band_p" in known or asset.band_numbers("pan"):
        return 2
    in_title = re.search(r"\bpanchromatic\b", word(asset.fields.get("title")))
    in_key = re.match(r"pan(chromatic)?[-_ .](?!ms|rgb|multi)", word(asset.key))
    in_colour = "sharp" in _words(asset) or asset.band_numbers(*_COLOURS) or asset.band_count > 2
    return 1 if (in_title or in_key) and not in_colour else 0


def _is_basic(asset: Asset) -> bool:
    """Planet's word for unrectified."""
    return "basic" in _words(asset)


def _is_image(asset: Asset) -> bool:
    name, kind = hrefs.name(text(asset.fields.get("href"))), word(asset.fields.get("type"))
    if _OTHER_NAME.search(name) or _OTHER_WORD.search(_words(asset)):
        return False
    roles = _roles(asset)
    if "thumbnail" in roles or (not asset.bands and any(map(_OTHER_ROLE.search, roles))):
        return False
    vague = kind in ("", "application/octet-stream", "binary/octet-stream")
    return bool(vague or _RASTER_TYPE.search(kind) or RASTER_NAME.search(name))


def _bands(fields: Json, shared: list[Json]) -> tuple[Json, ...]:
    """Before STAC 1.0 an asset's bands were indexes into the item's list, or names from it."""
    by_name = {word(band.get("name")): band for band in shared}
    bands = []
    for entry in listed(first([fields], "eo:bands", "bands")):
        index = number(entry)
        if index is not None:
            bands.append(shared[int(index)] if 0 <= index < len(shared) else {})
        else:
            band = {"name": entry} if isinstance(entry, str) else mapping(entry)
            known = by_name.get(word(band.get("name")), {}) if band.get("name") else {}
            bands.append(known | band)
    if len(bands) <= 1 and _common_name(fields):
        # STAC 1.1 lets an asset of one band carry that band's fields itself.
        return ({"common_name": _common_name(fields)} | (bands[0] if bands else {}),)
    return tuple(bands)


def _band_list(places: list[Json]) -> list[Json]:
    return [mapping(band) for band in listed(first(places, "eo:bands", "bands"))]


def _common_name(band: Json) -> str:
    return word(first([band], "common_name", "eo:common_name"))


def _names(band: Json) -> set[str]:
    """A band's own name counts only where it has no common name to say otherwise."""
    return {_common_name(band) or word(band.get("name"))}


def _roles(asset: Asset) -> list[str]:
    return [word(role) for role in listed(asset.fields.get("roles"))]


def _words(asset: Asset) -> str:
    return re.sub(r"[\W_]+", " ", f"{asset.key} {text(asset.fields.get('title'))}".lower())


def _series(asset: Asset) -> str:
    """The key without its number, or nothing if it has none."""
    stem, count = _NUMBER.subn("", word(asset.key))
    return stem if count else ""


def _scene_of(key: str) -> str:
    """The key without its tile's row and column."""
    return TILE.sub("", word(key))
