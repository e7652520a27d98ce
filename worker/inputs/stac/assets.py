"""Describes one asset of an Item: its copies, bands, pixel size and extent."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

import shapely
from shapely.geometry.base import BaseGeometry

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, first, listed, mapping, number, numbers, quoted, text, word
from worker.inputs.stac.source import Source
from worker.storage import hrefs

PAN_NAMES = {"pan", "panchromatic", "pan_analytic"} | {
    f"{level}_panchromatic{units}" for level in ("ortho", "basic") for units in ("", "_dn")
}
_PAN_BAND_NAMES = PAN_NAMES | {"band_p", "p"}
COLOURS = {
    "red": {"red", "band_r"},
    "green": {"green", "band_g"},
    "blue": {"blue", "band_b"},
    "nir": {"nir", "nir08", "band_n", "near-infrared"},
}
RASTER_NAME = re.compile(r"(?i)\.(tiff?|gtiff?|jp2|j2k|ntf|nitf)$")
_RASTER_TYPE = re.compile(r"tiff|jp2|jpx|jpeg2000|nitf|image/x?\.?cog")
_OTHER_NAME = re.compile(
    r"(?i)\.(tfw|tifw|j2w|jgw|wld|prj|rpb|imd|til|xml|txt|json|geojson|gml|kmz|jpe?g|png|ovr|zip)$"
)
_OTHER_ROLE = re.compile(r"thumbnail|metadata|mask|cloud|snow|saturation|graphic")
_OTHER_WORD = re.compile(
    r"\b(udm2?|mask|thumbnail|browse|quicklook|preview|world ?file|tfw|j2w)\b|(?<!with )\brpcs?\b"
)


@dataclass(frozen=True)
class Asset:
    """One file, as the Item describes it."""

    key: str
    fields: Json
    bands: tuple[Json, ...]
    """Its bands, in the order of the file."""

    @property
    def copies(self) -> list[str]:
        """Every href that should give its bytes: local files first, then S3, then the web."""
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
        """Returns the numbers, from 1, of the bands that have any of these common names."""
        names = set().union(*(COLOURS.get(colour, _PAN_BAND_NAMES) for colour in colours))
        return tuple(at for at, name in enumerate(self.band_names, 1) if name in names)

    @property
    def band_count(self) -> int:
        """The number of its bands, or 0 if the Item does not say."""
        return max(len(self.bands), len(listed(self.fields.get("raster:bands"))))

    @property
    def gsd_m(self) -> float | None:
        """The finest pixel size that it states of itself. A size in degrees comes out tiny."""
        places = (*self.bands, self.fields)
        names = ("gsd", "eo:gsd", "spatial_resolution", "raster:spatial_resolution")
        sizes = [number(first([place], *names)) for place in places]
        if len(transform := numbers(self.fields.get("proj:transform"))) in (6, 9):
            sizes.append(min(abs(transform[0]), abs(transform[4])))
        return min((size for size in sizes if size and size > 0), default=None)

    @property
    def extent(self) -> tuple[object, BaseGeometry | None]:
        """The CRS and the bounds that the asset states of itself."""
        code = first([self.fields], "proj:code", "proj:epsg")
        crs = number(word(code).removeprefix("epsg:") or code) or code
        box, grid, shape = (
            numbers(self.fields.get(f"proj:{name}")) for name in ("bbox", "transform", "shape")
        )
        if len(box) != 4 and len(grid) in (6, 9) and len(shape) == 2 and not (grid[1] or grid[3]):
            box = [grid[2], grid[5], grid[2] + grid[0] * shape[1], grid[5] + grid[4] * shape[0]]
        has_area = len(box) == 4 and box[0] != box[2] and box[1] != box[3]
        if not (has_area and max(map(abs, box)) < 1e9):
            return crs, None
        return crs, shapely.box(box[0], box[1], box[2], box[3])

    @property
    def band_names(self) -> list[str]:
        """Each band's common name, or its own name if it has none."""
        return [common_name(band) or word(band.get("name")) for band in self.bands]

    @property
    def roles(self) -> list[str]:
        return [word(role) for role in listed(self.fields.get("roles"))]

    @property
    def words(self) -> str:
        """The words of its key and title, in lower case."""
        return re.sub(r"[\W_]+", " ", f"{self.key} {text(self.fields.get('title'))}".lower())

    @property
    def has_raster_type(self) -> bool:
        return bool(_RASTER_TYPE.search(word(self.fields.get("type"))))


def all_assets(source: Source) -> list[Asset]:
    bands = first([source.properties, source.document], "eo:bands", "bands")
    shared = [mapping(band) for band in listed(bands)]
    return [Asset(key, fields, _bands(fields, shared)) for key, fields in source.assets.items()]


def image_assets(source: Source) -> list[Asset]:
    """Returns the assets that may be images: no thumbnails, masks, world files or metadata."""
    return [asset for asset in all_assets(source) if _is_image(asset)]


def common_name(band: Json) -> str:
    return word(first([band], "common_name", "eo:common_name"))


def _is_image(asset: Asset) -> bool:
    name, kind = hrefs.name(text(asset.fields.get("href"))), word(asset.fields.get("type"))
    if _OTHER_NAME.search(name) or _OTHER_WORD.search(asset.words):
        return False
    roles = asset.roles
    if "thumbnail" in roles or (not asset.bands and any(map(_OTHER_ROLE.search, roles))):
        return False
    vague = kind in ("", "application/octet-stream", "binary/octet-stream")
    return bool(vague or asset.has_raster_type or RASTER_NAME.search(name))


def _bands(fields: Json, shared: list[Json]) -> tuple[Json, ...]:
    """Lists an asset's bands. Before STAC 1.0 they were indexes or names in the Item's list."""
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
    if len(bands) <= 1 and common_name(fields):
        # STAC 1.1 lets an asset of one band carry that band's fields itself.
        return ({"common_name": common_name(fields)} | (bands[0] if bands else {}),)
    return tuple(bands)
