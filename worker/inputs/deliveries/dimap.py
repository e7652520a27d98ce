"""Reads Airbus's products in DIMAP 2: Pleiades, Pleiades Neo, and SPOT 6 and 7."""

import math
import re
from xml.etree.ElementTree import Element

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, number, numbers
from worker.inputs.deliveries import names
from worker.inputs.deliveries.documents import damaged, from_xml, number_at, text_at
from worker.inputs.deliveries.folder import DeliveryFolder
from worker.inputs.deliveries.product import Kind, Product, TileFile, platform_name, read_rpcs
from worker.inputs.stac.choice import MOST_TILES
from worker.storage import hrefs

_FAMILIES = {"PHR": "pleiades", "PNEO": "pleiades-neo", "SPOT": "spot"}
_LEVELS = {"SENSOR": "sensor", "PRIMARY": "sensor", "PROJECTED": "ortho_ready"}


def is_product(name: str, head: bytes) -> bool:
    """Tells a product from volumes, lineage and RPC files, which are DIMAP documents too."""
    head = head.replace(b"\0", b"")  # UTF-16 has NULs
    if re.search(rb"""<METADATA_FORMAT\s+version\s*=\s*["']1\b""", head):
        return False
    says_so = b"<Dimap_Document" in head and re.search(rb"SUBPROFILE>\s*PRODUCT", head)
    return bool(says_so) or name.upper().startswith("DIM_")


def read_product(folder: DeliveryFolder, name: str) -> Product:
    href = folder.href(name)
    root = from_xml(folder.read(name) or b"", href)
    if len(files := root.findall(".//Data_Files/Data_File")) > 2 * MOST_TILES:
        raise InvalidInputError("too_large", f"{hrefs.shown(href)} lists over {MOST_TILES} tiles")
    if not (tiles := _tiles(folder, root)):
        raise damaged(href, "it lists no image file, as a DIMAP 2 product does")
    level = _LEVELS.get(text_at(root, "PROCESSING_LEVEL").upper(), "ortho")
    code = re.search(r"EPSG\D.*?(\d+)$", text_at(root, "PROJECTED_CRS_CODE", "GEODETIC_CRS_CODE"))
    vertices = root.findall(".//Dataset_Extent/Vertex")
    return Product(
        id=re.sub("(?i)^DIM_", "", names.stem(name)),
        href=href,
        tiles=tiles,
        other_files=[folder.raster(_path(each)) for each in files if "_NED_" in _path(each)],
        kind=_kind(root),
        properties=_properties(root) | {"proj:code": code and f"EPSG:{code[1]}"},
        corners=[(number_at(each, "LON"), number_at(each, "LAT")) for each in vertices],
        transform=None if level == "sensor" else _transform(root),
        placement={"level": level, "rpcs": None if level == "ortho" else _rpcs(folder, root, name)},
    )


def _kind(root: Element) -> Kind:
    spectral = text_at(root, "SPECTRAL_PROCESSING").upper()
    if spectral in ("P", "PAN") or number_at(root, "NBANDS") == 1:
        return "pan"
    return "sharpened" if spectral.startswith("PMS") else "multispectral"


def _properties(root: Element) -> Json:
    strip, centre = root.find(".//Strip_Source"), _centre(root)
    date, time = text_at(strip, "IMAGING_DATE"), text_at(strip, "IMAGING_TIME")
    mission = text_at(strip, "MISSION").upper()
    return {
        "datetime": f"{date}T{time}" if date and time else text_at(centre, "TIME") or date,
        "platform": platform_name(
            f"{mission} {text_at(strip, 'MISSION_INDEX')}".strip(), _FAMILIES
        ),
        "constellation": _FAMILIES.get(mission),
        "eo:cloud_cover": number_at(root, "Dataset_Content/CLOUD_COVERAGE"),
        "view:sun_azimuth": number_at(centre, "SUN_AZIMUTH"),
        "view:sun_elevation": number_at(centre, "SUN_ELEVATION"),
        "view:off_nadir": number_at(centre, "VIEWING_ANGLE"),
        "view:incidence_angle": number_at(centre, "INCIDENCE_ANGLE"),
        "rooftrace:satellite_azimuth": _satellite_azimuth(centre, mission),
    }


def _centre(root: Element) -> Element | None:
    """Picks the scene's centre among the points for which angles are given."""
    points = root.findall(".//Located_Geometric_Values")
    centres = [each for each in points if text_at(each, "LOCATION_TYPE").lower() == "center"]
    return next(iter(centres or points[len(points) // 2 :]), None)


def _satellite_azimuth(centre: Element | None, mission: str) -> float | None:
    """Returns the azimuth to the satellite. Pleiades 1 gives the scan's, and two incidences."""
    azimuth = number_at(centre, "AZIMUTH_ANGLE")
    if mission != "PHR":
        return azimuth
    along, across = (number_at(centre, f"INCIDENCE_ANGLE_{at}_TRACK") for at in ("ALONG", "ACROSS"))
    if azimuth is None or along is None or across is None:
        return None
    turn = math.atan2(math.tan(math.radians(across)), math.tan(math.radians(along)))
    return (azimuth - math.degrees(turn)) % 360


def _tiles(folder: DeliveryFolder, root: Element) -> list[TileFile]:
    """Lists the image files. Of Pleiades Neo's two sets of three colours, it takes the RGB."""
    sets = [each.findall("Data_File") for each in root.findall(".//Data_Access/Data_Files")]
    files = min(sets, key=lambda files: any("_NED_" in _path(each) for each in files), default=[])
    return [TileFile(folder.raster(_path(each)), _offset(root, each)) for each in files]


def _path(file: Element) -> str:
    return next((each.get("href", "") for each in file.iter("DATA_FILE_PATH")), "")


def _offset(root: Element, file: Element) -> tuple[float, float] | None:
    column, row = ((number(file.get(name)) or 1) - 1 for name in ("tile_C", "tile_R"))
    if column == row == 0:
        return 0, 0
    width, height = _columns_and_rows(root, "NTILES_SIZE")
    overlaps = (*_columns_and_rows(root, "NTILES_OVERLAP"), number_at(root, "OVERLAP_COL"))
    if not (width and height) or any(overlaps) or number_at(root, "OVERLAP_ROW"):
        return None
    return column * width, row * height


def _columns_and_rows(root: Element, tag: str) -> tuple[float | None, float | None]:
    element = next(root.iter(tag), Element(tag))
    return number(element.get("ncols")), number(element.get("nrows"))


def _transform(root: Element) -> tuple[float, float, float, float] | None:
    x, y, width, height = (number_at(root, name) for name in ("ULXMAP", "ULYMAP", "XDIM", "YDIM"))
    if x is None or y is None or not (width and height):
        return None
    inset = 0.5 if text_at(root, "PIXEL_ORIENTATION") == "CENTER" else 0
    return x - inset * width, y + inset * height, width, height


def _rpcs(folder: DeliveryFolder, root: Element, name: str) -> Json | None:
    paths = root.findall(".//Rational_Function_Model//COMPONENT_PATH")
    stated = [path.get("href", "") for path in paths]
    for each in filter(None, [*stated, re.sub("(?i)^DIM_|^", "RPC_", name, count=1)]):
        href = folder.href(each)
        if (data := folder.read(each)) is not None and (data or folder.listed(each)):
            return _rpcs_in(from_xml(data, href), href)
    return None


def _rpcs_in(document: Element, href: str) -> Json:
    """Reads an RPC document, and moves the first pixel's centre to (0, 0).

    Pleiades and SPOT count pixels from 1. Pleiades Neo has other tags, and says how it counts.
    """
    model = next(document.iter("Global_RFM"), document)

    def terms(axis: str, part: str) -> list[float]:
        tags = [f"{axis}_{part}_COEFF_{at}" for at in range(1, 21)]
        return numbers(
            [text_at(model, f"Inverse_Model/{t}", f"GroundtoImage_Values/{t}") for t in tags]
        )

    rpcs = read_rpcs(
        lambda axis, part: number_at(model, f"RFM_Validity/{axis}_{part}"), terms, href
    )
    is_neo = model.find("GroundtoImage_Values") is not None
    stated = number_at(model, "ImagetoGround_Validity_Domain/FIRST_COL")
    first = stated if stated in (0, 1) else int(not is_neo)
    return rpcs | {name: rpcs[name] - first for name in ("line_off", "samp_off")}
