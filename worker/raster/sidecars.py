"""Names and reads the small files beside a raster that say where it lies.

GDAL reads RPB and DIMAP files itself. The two kinds that it reads line by line come out empty
through rasterio's Python openers (1.4.4), so they are read here.
"""

import json
import re

from affine import Affine
from rasterio.rpc import RPC

from worker.raster.formats import RasterFormat
from worker.storage import Blob

_LONGEST_TEXT = 2**16
_NAMES_A_FILE = re.compile(
    r"(?i)grids(?!=@null[ \"])|parameterfile|geoidmodel|\b(init|file|model) *="
)


def rpc_files(name: str) -> list[str]:
    """Names the RPC files of a raster that has a map grid, which may be only ortho-ready."""
    stem = name.rpartition(".")[0] or name
    is_maxars = re.search(r"-[PMS]2A[SM]", stem)
    return [f"{stem}.RPB", f"{stem}_RPC.TXT", f"{stem}_rpc.txt", *[f"{stem}.XML"] * bool(is_maxars)]


def prj_files(name: str) -> list[str]:
    stem = name.rpartition(".")[0] or name
    return [f"{stem}.prj", f"{stem}.PRJ"]


def prj(blobs: dict[str, Blob]) -> str | None:
    """Returns the WKT of a `.prj` file, unless it names other files, which PROJ would open."""
    wkt = _text(blobs, ".prj").strip()
    is_wkt = re.match(r"[A-Z_]+ ?\[", wkt)
    return wkt if is_wkt and not _NAMES_A_FILE.search(wkt) else None


def placement_files(name: str, kind: RasterFormat) -> list[str]:
    """Names the files in which providers put a raster's RPCs or its world file."""
    stem = name.rpartition(".")[0] or name
    endings = (".rpb", "_rpc.txt", kind.world_suffix)
    names = [stem + case(ending) for ending in endings for case in (str.lower, str.upper)]
    names += [f"{stem}_RPC.txt", f"{stem}.wld"]
    if airbus := re.fullmatch(r"IMG_(.+?)(_P)?_R\d+C\d+", stem):
        products = dict.fromkeys([airbus[1], airbus[1] + (airbus[2] or "")])
        names += [f"{part}_{product}.XML" for product in products for part in ("DIM", "RPC")]
    return names


def world_transform(blobs: dict[str, Blob], kind: RasterFormat) -> Affine | None:
    words = _text(blobs, kind.world_suffix, ".wld").replace(",", ".").split()
    try:
        a, d, b, e, c, f = map(float, words)
    except ValueError:
        return None
    # A world file speaks of the first pixel's centre.
    return Affine(a, b, c, d, e, f) @ Affine.translation(-0.5, -0.5)


def text_rpcs(blobs: dict[str, Blob]) -> RPC | None:
    fields = dict(re.findall(r"(?m)^([A-Z_\d]+): *([-+]?[\d.]\S*)", _text(blobs, "_rpc.txt")))
    try:
        for name in ("LINE_NUM_COEFF", "LINE_DEN_COEFF", "SAMP_NUM_COEFF", "SAMP_DEN_COEFF"):
            fields[name] = " ".join(fields.pop(f"{name}_{term}") for term in range(1, 21))
        return RPC.from_gdal(fields)
    except (KeyError, ValueError):
        return None


def _text(blobs: dict[str, Blob], *endings: str) -> str:
    found = (blob for name, blob in blobs.items() if name.lower().endswith(endings))
    blob = next(found, None)
    data = blob.read(0, _LONGEST_TEXT) if blob else b""
    return data.decode(json.detect_encoding(data), "replace")
