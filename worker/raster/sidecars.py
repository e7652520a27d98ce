"""Names and reads the small files beside a raster that say where it lies.

GDAL reads RPB and XML files itself. World files and RPCs as text, which it reads line by line, come
out empty through rasterio's Python openers (1.4.4), so they are read here.
"""

import json
import re
from contextlib import suppress

from affine import Affine
from rasterio.rpc import RPC

from worker.raster.formats import RasterFormat
from worker.storage import Blob

_LONGEST_TEXT = 2**16
_TEXT_RPC_ENDINGS = ("_rpc.txt", ".rpc")
_RPC_ENDINGS = (".rpb", *_TEXT_RPC_ENDINGS)
_RPC_NAME = re.compile(r"(?i)(\.rpb|_rpc\.txt|\.rpc|^rpc_.*\.xml)$")
_RPC_LINE = re.compile(r"(?m)^[ \t]*(\w+)[ \t]*[:=][ \t]*([-+]?[\d.][^\s;]*)")
_SCALARS = [
    f"{axis}_{part}"
    for axis in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
    for part in ("OFF", "SCALE")
]
_POLYNOMIALS = ("LINE_NUM_COEFF", "LINE_DEN_COEFF", "SAMP_NUM_COEFF", "SAMP_DEN_COEFF")
_MAXAR_ORTHO_READY = re.compile(r"-[PMS]2A[SM]")
_AIRBUS_TILE = re.compile(r"IMG_(.+?)(_P|_RGB|_NED)?(_R\d+C\d+)")
_NAMES_A_FILE = re.compile(
    r"(?i)grids(?!=@null[ \"])|parameterfile|geoidmodel|\b(init|file|model) *="
)


def rpc_files(name: str, *, has_grid: bool) -> list[str]:
    """Names the files in which providers put a raster's RPCs. A grid may be only ortho-ready."""
    stem = name.rpartition(".")[0] or name
    names = [stem + case(ending) for ending in _RPC_ENDINGS for case in (str.upper, str.lower)]
    names.append(f"{stem}_RPC.txt")
    if stem.upper().endswith(".1A"):  # EROS leaves the level out of the file's name
        names += [f"{stem[:-3]}.RPC", f"{stem[:-3]}.rpc"]
    if not has_grid or _MAXAR_ORTHO_READY.search(stem):
        names += [f"{stem}.XML", f"{stem}.xml"]
    if airbus := _AIRBUS_TILE.fullmatch(stem):
        product, bands, tile = airbus.groups("")
        products = dict.fromkeys([product, product + bands, product + bands + tile])
        names += [f"{part}_{each}.XML" for each in products for part in ("DIM", "RPC")]
    return names


def prj_files(name: str) -> list[str]:
    stem = name.rpartition(".")[0] or name
    return [f"{stem}.prj", f"{stem}.PRJ"]


def prj(blobs: dict[str, Blob]) -> str | None:
    """Returns the WKT of a `.prj` file, unless it names other files, which PROJ would open."""
    wkt = _text(blobs, ".prj").strip()
    is_wkt = re.match(r"[A-Z_]+ ?\[", wkt)
    return wkt if is_wkt and not _NAMES_A_FILE.search(wkt) else None


def world_files(name: str, kind: RasterFormat) -> list[str]:
    stem = name.rpartition(".")[0] or name
    return [stem + kind.world_suffix, stem + kind.world_suffix.upper(), f"{stem}.wld"]


def world_transform(blobs: dict[str, Blob], kind: RasterFormat) -> Affine | None:
    words = _text(blobs, kind.world_suffix, ".wld").replace(",", ".").split()
    try:
        a, d, b, e, c, f = map(float, words)
    except ValueError:
        return None
    # A world file speaks of the first pixel's centre.
    return Affine(a, b, c, d, e, f) @ Affine.translation(-0.5, -0.5)


def text_rpcs(blobs: dict[str, Blob]) -> RPC | None:
    """Reads the first sound file of lines such as `LINE_OFF: +2048.0 pixels`."""
    for ending in _TEXT_RPC_ENDINGS:
        lines = _RPC_LINE.findall(_text(blobs, ending).upper().replace("\r", "\n"))
        fields = dict(reversed(lines))  # as in GDAL, the first of a name counts
        with suppress(KeyError, ValueError):
            terms = {
                name: " ".join(fields[f"{name}_{term}"] for term in range(1, 21))
                for name in _POLYNOMIALS
            }
            return RPC.from_gdal({name: fields[name] for name in _SCALARS} | terms)
    return None


def rpc_file_among(blobs: dict[str, Blob]) -> Blob | None:
    """Returns a sidecar whose name says that it holds RPCs, whether or not it does."""
    found = (blob for name, blob in blobs.items() if _RPC_NAME.search(name))
    return next(found, None)


def _text(blobs: dict[str, Blob], *endings: str) -> str:
    found = (blob for name, blob in blobs.items() if name.lower().endswith(endings))
    blob = next(found, None)
    data = blob.read(0, _LONGEST_TEXT) if blob else b""
    return data.decode(json.detect_encoding(data), "replace")
