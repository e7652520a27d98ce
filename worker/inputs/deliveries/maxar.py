"""Reads Maxar's products. The IMD describes one, the TIL lists its tiles, the RPB has its RPCs.

The XML repeats all three, and serves for whichever is not there.
"""

import re
from xml.etree.ElementTree import Element

from worker.common.errors import MissingAssetError
from worker.common.fields import Json, numbers
from worker.inputs.deliveries import names
from worker.inputs.deliveries.documents import (
    damaged,
    from_statements,
    from_xml,
    is_blank,
    number_at,
    text_at,
)
from worker.inputs.deliveries.folder import DeliveryFolder
from worker.inputs.deliveries.product import Kind, Product, TileFile, platform_name, read_rpcs
from worker.storage import hrefs

_FAMILIES = {"WV": "worldview", "GE": "geoeye", "QB": "quickbird", "LG": "worldview-legion"}
_BANDS = {"BAND_B": "blue", "BAND_G": "green", "BAND_R": "red", "BAND_N": "nir"}
_CORNERS = ("UL", "LL", "LR", "UR")


def is_maxar_xml(head: bytes) -> bool:
    return bool(re.search(rb"<isd[\s>]", head.replace(b"\0", b"")))  # UTF-16 has NULs


def read_product(folder: DeliveryFolder, name: str) -> Product:
    stem, href = names.stem(name), folder.href(name)
    parts = _parts(folder, stem)
    if (imd := parts.get("IMD")) is None or not text_at(imd, "BANDID"):
        raise damaged(href, "it describes no product")
    grid = imd.find("MAP_PROJECTED_PRODUCT")
    level = _level(imd, grid)
    if level in ("sensor", "ortho_ready") and "RPB" not in parts and folder.listed(f"{stem}.RPB"):
        raise damaged(folder.href(f"{stem}.RPB"), "it is empty")
    return Product(
        id=stem,
        href=href,
        tiles=_listed_tiles(folder, parts.get("TIL"), stem) or _named_tiles(folder, imd, stem),
        kind=_kind(imd),
        bands=[_BANDS.get(each.tag, "") for each in imd if each.tag.startswith("BAND_")],
        properties=_properties(imd) | {"proj:code": _crs(grid)},
        corners=[(number_at(imd, f"{at}LON"), number_at(imd, f"{at}LAT")) for at in _CORNERS],
        transform=_transform(grid),
        placement={
            "level": level,
            "base_height_m": number_at(grid, "TERRAINHAE"),
            "rpcs": _rpcs(parts["RPB"], href) if "RPB" in parts else None,
        },
    )


def _parts(folder: DeliveryFolder, stem: str) -> dict[str, Element]:
    """Reads the IMD, TIL and RPB, each from its own file or else from the XML."""
    files = {part: folder.read(f"{stem}.{part}") for part in ("IMD", "TIL", "RPB")}
    parts = {
        part: from_statements(data, folder.href(f"{stem}.{part}"))
        for part, data in files.items()
        if data and not is_blank(data)
    }
    if len(parts) < len(files) and is_maxar_xml(folder.head(f"{stem}.XML") or b""):
        xml = folder.read(f"{stem}.XML") or b""
        return {part.tag: part for part in from_xml(xml, folder.href(f"{stem}.XML"))} | parts
    return parts


def _kind(imd: Element) -> Kind:
    if text_at(imd, "BANDID").upper() in ("P", "PAN"):
        return "pan"
    is_sharpened = text_at(imd, "PANSHARPENALGORITHM").lower() not in ("", "none")
    return "sharpened" if is_sharpened else "multispectral"


def _properties(imd: Element) -> Json:
    def angle(name: str) -> float | None:
        return number_at(imd, f"MEAN{name}", name)  # older products give one value

    elevation, cloud = angle("SATEL"), number_at(imd, "CLOUDCOVER")
    return {
        "datetime": text_at(imd, "FIRSTLINETIME", "EARLIESTACQTIME"),
        "platform": platform_name(text_at(imd, "SATID"), _FAMILIES),
        "constellation": "maxar",
        "gsd": number_at(imd, "PRODUCTGSD", "MEANPRODUCTGSD", "MEANCOLLECTEDGSD"),
        "eo:cloud_cover": round(cloud * 100, 2) if cloud is not None and cloud >= 0 else None,
        "view:sun_azimuth": angle("SUNAZ"),
        "view:sun_elevation": angle("SUNEL"),
        "view:off_nadir": angle("OFFNADIRVIEWANGLE"),
        "view:incidence_angle": None if elevation is None else round(90 - elevation, 4),
        "rooftrace:satellite_azimuth": angle("SATAZ"),
    }


def _level(imd: Element, grid: Element | None) -> str:
    if grid is None:
        return "sensor"
    correction = text_at(grid, "DEMCORRECTION").lower()
    product = f"{text_at(imd, 'IMAGEDESCRIPTOR')} {text_at(imd, 'PRODUCTLEVEL')}".upper()
    if correction in ("base elevation", "none") or re.search("OR2A|ORSTANDARD", product):
        return "ortho_ready"
    return "coarse_ortho" if "coarse" in correction else "ortho"


def _listed_tiles(folder: DeliveryFolder, til: Element | None, stem: str) -> list[TileFile]:
    entries = [] if til is None else til.findall("TILE")
    if len(entries) < (number_at(til, "NUMTILES") or 0):
        raise damaged(folder.href(f"{stem}.TIL"), "it lists fewer tiles than it counts")
    other_stems = [stem] if len(entries) == 1 else []
    tiles = []
    for entry in entries:
        column, row = number_at(entry, "ULCOLOFFSET"), number_at(entry, "ULROWOFFSET")
        href = folder.raster(text_at(entry, "FILENAME"), *other_stems)
        tiles.append(TileFile(href, None if column is None or row is None else (column, row)))
    return tiles


def _named_tiles(folder: DeliveryFolder, imd: Element, stem: str) -> list[TileFile]:
    """Finds the tiles of a product that lists none: the rasters that have its name."""
    tiles = {at: name for name in folder.rasters_of(stem) if (at := names.tile_position(name))}
    if tiles:
        if lack := _lacking(folder, imd, tiles):
            detail = f"{hrefs.shown(folder.href(stem))} lacks {lack}, and no TIL lists its tiles"
            raise MissingAssetError("missing_asset", detail)
        return [TileFile(folder.href(name)) for name in tiles.values()]
    ending = "NTF" if "NITF" in text_at(imd, "OUTPUTFORMAT").upper() else "TIF"
    return [TileFile(folder.raster(f"{stem}.{ending}"), (0, 0))]


def _lacking(folder: DeliveryFolder, imd: Element, tiles: dict[tuple[int, int], str]) -> str | None:
    """Says which tiles are missing from a grid of them, or from the size that the IMD states."""
    rows, columns = (range(1, max(each) + 1) for each in zip(*tiles, strict=True))
    holes = ((row, column) for row in rows for column in columns if (row, column) not in tiles)
    if hole := next(holes, None):
        return f"the tile R{hole[0]}C{hole[1]}"
    across = [folder.header(folder.href(name)) for (row, _), name in tiles.items() if row == 1]
    down = [folder.header(folder.href(name)) for (_, at), name in tiles.items() if at == 1]
    if not (across and down and all(across + down)):
        return None
    if sum(each.width for each in across if each) < (number_at(imd, "NUMCOLUMNS") or 0):
        return f"the tiles from R1C{len(columns) + 1} on"
    if sum(each.height for each in down if each) < (number_at(imd, "NUMROWS") or 0):
        return f"the tiles from R{len(rows) + 1}C1 on"
    return None


def _crs(grid: Element | None) -> str | None:
    projection, zone = text_at(grid, "MAPPROJNAME"), number_at(grid, "MAPZONE")
    if text_at(grid, "DATUMNAME") != "WE":
        return None
    if projection == "UTM" and zone:
        return f"EPSG:{(32700 if text_at(grid, 'MAPHEMI') == 'S' else 32600) + zone:.0f}"
    return "EPSG:4326" if projection.startswith("Geographic") else None


def _transform(grid: Element | None) -> tuple[float, float, float, float] | None:
    """Returns the grid's corner and pixel size. Maxar gives the centre of the first pixel."""
    x, y, width, height = (number_at(grid, at) for at in ("ULX", "ULY", "COLSPACING", "ROWSPACING"))
    if x is None or y is None or not (width and height) or number_at(grid, "ORIENTATIONANGLE"):
        return None
    return x - width / 2, y + height / 2, width, height


def _rpcs(rpb: Element, href: str) -> Json:
    return read_rpcs(
        lambda axis, part: number_at(rpb, f"{axis}{part}", f"{axis}{part}SET"),
        lambda axis, part: numbers(text_at(rpb, f"{axis}{part}COEF").replace(",", " ").split()),
        href,
    )
