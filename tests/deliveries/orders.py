"""Small deliveries in each vendor's formats, whose roofs lie where `scenes.true_roofs` says."""

import zipfile
from pathlib import Path

import numpy as np
from affine import Affine

from tests.pipeline import scenes

MAXAR = "15OCT22183656-P2AS-012345678010_01_P001"
AIRBUS = "PHR1A_P_201510221836560_ORT_1234567101-1"
DEGREES = Affine(5.5e-6, 0, -115.222, 0, -4.5e-6, 36.131)
BASE_M = 700
RPCS = scenes.camera(DEGREES, (400, 400), height=BASE_M + 50, columns_per_metre=0.5)["rpcs"]
"""Seen from the west. On ground at `BASE_M` they put the picture on `DEGREES`."""
RPCS.samp_off += 25
UNPLACED = {"crs": None, "transform": None}
_LEVELS = {
    "ortho": ("OrthoRectified3", "Fine DEM"),
    "coarse_ortho": ("Standard2A", "Coarse DEM"),
    "ortho_ready": ("ORStandard2A", "Base Elevation"),
    "sensor": ("Basic1B", None),
}


def write_tiles(
    folder, name, *, split=1, bands=1, image=None, transform=scenes.TRANSFORM, **placed
):
    """`name` takes the row and column. Gives each tile's name, row, column and offsets."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    image = scenes.picture() if image is None else image
    side, tiles = len(image) // split, []
    for row, column in np.ndindex(split, split):
        left, top = column * side, row * side
        pixels = np.stack([image[top : top + side, left : left + side]] * bands)
        moved = transform and transform @ Affine.translation(left, top)
        path = scenes.write(folder / name(row + 1, column + 1), pixels, transform=moved, **placed)
        tiles.append((path.name, row + 1, column + 1, left, top))
    return tiles


def maxar(
    folder, *, name=MAXAR, level="ortho", band="P", files=("IMD", "TIL", "RPB", "XML"), **how
):
    """Gives the folder. `how` is for `write_tiles`."""
    marked = how.get("split", 1) > 1
    places = {"sensor": UNPLACED, "ortho_ready": {"crs": "EPSG:4326", "transform": DEGREES}}
    tiles = write_tiles(
        folder,
        lambda r, c: (name.replace("-0", f"_R{r}C{c}-0") if marked else name) + ".TIF",
        **{"bands": len(band)} | places.get(level, {}) | how,
    )
    parts = {"IMD": _imd(level, band), "TIL": _til(tiles)}
    if level in places:
        parts["RPB"] = _rpb()
    for part in set(parts) & set(files):
        (folder / f"{name}.{part}").write_text(_statements(parts[part]) + "END;")
    if "XML" in files:
        (folder / f"{name}.XML").write_text('<?xml version="1.0"?>' + _xml({"isd": parts}))
    return folder


def _imd(level, band):
    descriptor, correction = _LEVELS[level]
    image = {"satId": "WV03", "firstLineTime": "2015-10-22T18:36:56.250000Z", "cloudCover": 0.125}
    image |= {"meanSunAz": 164.2, "meanSunEl": 41.3, "meanSatAz": 270.0, "meanSatEl": 76.1}
    grid = {"datumName": "WE", "mapProjName": "UTM", "mapZone": 11, "mapHemi": "N"}
    grid |= {"ULX": 660000.25, "ULY": 3999999.75, "colSpacing": 0.5, "rowSpacing": 0.5}
    if level == "ortho_ready":
        grid = {"mapProjName": "Geographic (Lat/Long)", "terrainHae": BASE_M}
    return {
        "imageDescriptor": descriptor,
        "bandId": band,
        "panSharpenAlgorithm": "UNB" if band == "RGB" else "None",
        **{f"BAND_{each}": {"TDILevel": 32} for each in band},
        "IMAGE_1": image | {"meanOffNadirViewAngle": 12.6},
        **({"MAP_PROJECTED_PRODUCT": grid | {"DEMCorrection": correction}} if correction else {}),
    }


def _til(tiles):
    return {"numTiles": len(tiles)} | {
        f"TILE_{at}": {"filename": name, "ULColOffset": left, "ULRowOffset": top}
        for at, (name, _, _, left, top) in enumerate(tiles, 1)
    }


def _rpb():
    def spelled(name):
        first, *rest = name.replace("_off", "_offset").replace("coeff", "coef").split("_")
        return first + "".join(map(str.title, rest))

    return {"IMAGE": {spelled(name): value or 0 for name, value in RPCS.to_dict().items()}}


def _statements(fields):
    def statement(name, value):
        if isinstance(value, dict):
            return f"BEGIN_GROUP = {name}\n{_statements(value)}END_GROUP = {name}\n"
        if isinstance(value, list):
            return f"\t{name} = (\n\t" + ",\n\t".join(map(str, value)) + ");\n"
        return f'\t{name} = "{value}";\n' if isinstance(value, str) else f"\t{name} = {value};\n"

    return "".join(statement(*each) for each in fields.items())


def _xml(fields):
    def element(name, value):
        tag = name if name == "isd" else name.upper().rstrip("0123456789").rstrip("_")
        if isinstance(value, list):
            return f"<{tag}List><{tag}>{' '.join(map(str, value))}</{tag}></{tag}List>"
        return f"<{tag}>{_xml(value) if isinstance(value, dict) else value}</{tag}>"

    return "".join(element(*each) for each in fields.items())


def airbus(folder, *, name=AIRBUS, level="ORTHO", spectral="P", mission="PHR", **how):
    """Gives the folder. `how` is for `write_tiles`."""
    places = {"SENSOR": UNPLACED, "PROJECTED": {"crs": "EPSG:4326", "transform": DEGREES}}
    how = {"bands": 1 if spectral == "P" else 4} | places.get(level, {}) | how
    tiles = write_tiles(folder, lambda r, c: f"IMG_{name}_R{r}C{c}.TIF", **how)
    files = "".join(
        f'<Data_File tile_R="{row}" tile_C="{column}"><DATA_FILE_PATH href="{file}"/></Data_File>'
        for file, row, column, _, _ in tiles
    )
    side = 400 // how.get("split", 1)
    (folder / f"DIM_{name}.XML").write_text(f"""<?xml version="1.0"?><Dimap_Document>
<PROJECTED_CRS_CODE>urn:ogc:def:crs:EPSG::32611</PROJECTED_CRS_CODE>
<ULXMAP>660000</ULXMAP><ULYMAP>4000000</ULYMAP><XDIM>0.5</XDIM><YDIM>0.5</YDIM>
<PROCESSING_LEVEL>{level}</PROCESSING_LEVEL><SPECTRAL_PROCESSING>{spectral}</SPECTRAL_PROCESSING>
<Data_Access><Data_Files>{files}</Data_Files></Data_Access>
<NTILES_SIZE ncols="{side}" nrows="{side}"/>
<Located_Geometric_Values><LOCATION_TYPE>Center</LOCATION_TYPE>
<SUN_AZIMUTH>164.2</SUN_AZIMUTH><SUN_ELEVATION>41.3</SUN_ELEVATION></Located_Geometric_Values>
<Strip_Source><MISSION>{mission}</MISSION><MISSION_INDEX>1A</MISSION_INDEX>
<IMAGING_DATE>2015-10-22</IMAGING_DATE><IMAGING_TIME>18:36:56.2Z</IMAGING_TIME></Strip_Source>
</Dimap_Document>""")
    if level in places:
        (folder / f"RPC_{name}.XML").write_text(_dimap_rpcs(is_neo=mission == "PNEO"))
    return folder


def _dimap_rpcs(*, is_neo):
    rpcs, first = RPCS.to_gdal(), 0 if is_neo else 1
    rpcs |= {"LINE_OFF": RPCS.line_off + first, "SAMP_OFF": RPCS.samp_off + first}
    terms = "".join(
        f"<{name}_{term}>{value}</{name}_{term}>"
        for name in rpcs
        if name.endswith("COEFF")
        for term, value in enumerate(rpcs[name].split(), 1)
    )
    tag = "GroundtoImage_Values" if is_neo else "Inverse_Model"
    model = f"<{tag}>{terms}</{tag}><RFM_Validity>{_xml(rpcs)}</RFM_Validity>"
    return f"<Dimap_Document><Global_RFM>{model}</Global_RFM></Dimap_Document>"


def zipped(folder, path=None, compression=zipfile.ZIP_DEFLATED):
    path = path or folder.with_suffix(".zip")
    with zipfile.ZipFile(path, "w", compression) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder.parent))
    return path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
