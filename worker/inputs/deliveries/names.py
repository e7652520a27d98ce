"""Tells a file's part in a delivery from its name."""

import re

from worker.inputs.stac.assets import RASTER_NAME
from worker.inputs.stac.choice import TILE

_METADATA = re.compile(r"(?i)\.imd$|(?<!\.aux)\.xml$")
_PRODUCT_FILE = re.compile(r"(?i)\.(imd|til|rpb|xml)$")
_OTHER_FILE = re.compile(
    r"(?i)\.(att|eph|geo|ste|man|txt|html?|pdf|xslt?|jpe?g|png|km[lz]|gml|shp|shx|dbf|prj"
    r"|tfw|j2w|nfw|wld)$"
)
_NO_SCENE = re.compile(
    r"(?i)(^|[-_.])(udm2?|(cloud)?mask|browse|thumb(nail)?|preview|quicklook)[-_.]"
    r"|(?<!st)(?<!saint)_(?-i:CLOUD)[_.](?!free)"  # Satellogic's mask, and not St Cloud
)
_AIRBUS_ROLE = re.compile(r"(?i)^(img|dim|rpc|iso|lut|preview|icon)_")
_ORDER_FILE = re.compile(r"(?i)^vol_|readme|^index\.htm|^delivery|layout\.jpg$|\.man$")

ANNEXES = ("GIS_FILES", "LIBRARY", "LINEAGE", "MASKS")
"""The folders in which vendors put what is not imagery."""


def is_imagery(name: str) -> bool:
    """Tells whether `scenes_among` has a use for a file of this name."""
    return is_raster(name) or is_zip(name) or _matches(_PRODUCT_FILE, name)


def is_raster(name: str) -> bool:
    return _matches(RASTER_NAME, name)


def is_scene(name: str) -> bool:
    """Tells whether it is a raster, and no mask or preview."""
    return is_raster(name) and not _NO_SCENE.search(name)


def is_zip(name: str) -> bool:
    return _matches(re.compile(r"(?i)\.zip$"), name)


def is_metadata(name: str) -> bool:
    """Tells whether it may be the file that describes a product."""
    return _matches(_METADATA, name) and not name.upper().startswith("RPC_")


def is_companion(name: str) -> bool:
    """Tells whether vendors put such files beside their rasters."""
    return _matches(_PRODUCT_FILE, name) or _matches(_OTHER_FILE, name)


def is_of_whole_order(name: str) -> bool:
    return bool(_ORDER_FILE.search(name))


def stem(name: str) -> str:
    return name.rpartition(".")[0] or name


def untiled(name: str) -> str:
    """Returns the name without its tile's row and column."""
    return TILE.sub("", name)


def tile_position(name: str) -> tuple[int, int] | None:
    """Returns the row and column in a tile's name."""
    if not (found := TILE.search(name)):
        return None
    row, column = map(int, re.findall(r"\d+", found[0]))
    return row, column


def product_name(name: str) -> str:
    """Returns the part of a file's name that the files of its product share."""
    return _AIRBUS_ROLE.sub("", untiled(stem(name))).lower()


def named_after(name: str) -> set[str]:
    """Returns each `product_name` that a file may be named after, with at most a suffix."""
    whole = product_name(name)
    return {whole[: end.start()] for end in re.finditer(r"[-_.]|$", whole)}


def metadata_names(name: str) -> list[str]:
    """Guesses the names of a file's metadata, for a folder that cannot be listed."""
    product = re.sub(r"(?i)[-_](browse|readme)$", "", untiled(stem(name)))
    if not _AIRBUS_ROLE.match(product):
        return [f"{product}.IMD", f"{product}.XML"]
    product = _AIRBUS_ROLE.sub("DIM_", product)
    return list(dict.fromkeys([f"{product}.XML", re.sub("_(P|RGB|NED)$", "", product) + ".XML"]))


def _matches(pattern: re.Pattern[str], name: str) -> bool:
    """Matches any but a hidden file, since macOS puts a `._` twin of each file in a zip."""
    return bool(pattern.search(name)) and not name.rpartition("/")[2].startswith(".")
