"""Tells what a file is by its first bytes, so that an error can name it."""

import re
import zlib

HEAD_BYTES = 4096

_UNPACK = "unpack it first"
_CONVERT = "convert it to a GeoTIFF with gdal_translate"
_NO_IMAGERY = "it is neither an Item nor imagery"
_POINT = "give its path or URL, and not its bytes"
_BESIDE = "name its raster, or the folder of its delivery"
_TEXT = rb"(?s)(\xef\xbb\xbf)?\s*"

_KINDS = (
    (rb"II[*+]\0|MM\0[*+]", "a TIFF image", _POINT),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "a JPEG 2000 image", _POINT),
    (rb"NITF0|NSIF0", "a NITF image", _POINT),
    (rb"PK(\x03\x04|\x05\x06)", "a zip archive", "give a path or URL that ends in .zip"),
    (rb"(?s).{257}ustar", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "a bzip2, xz or zstd file", _UNPACK),
    (rb"\x89PNG", "a PNG image", _CONVERT),
    (rb"\xff\xd8\xff", "a JPEG image", _CONVERT),
    (rb"(?s)RIFF.{4}WEBP", "a WebP image", _CONVERT),
    (rb"EHFA_HEADER", "an ERDAS Imagine image", _CONVERT),
    (rb"\x89HDF|\x0e\x03\x13\x01|CDF[\x01\x02\x05]", "an HDF or netCDF file", _CONVERT),
    (_TEXT + rb"(<\?xml[^>]*>\s*)?<VRTDataset", "a GDAL VRT, which names other files", _CONVERT),
    (rb"PAR1", "a Parquet file", "`rooftrace replay` reads stac-geoparquet"),
    (rb"%PDF", "a PDF document", _NO_IMAGERY),
    (rb"SQLite format 3", "a GeoPackage or SQLite database", _NO_IMAGERY),
    (rb"\0\0\x27\x0a", "a shapefile", _NO_IMAGERY),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with `git lfs pull`"),
    (_TEXT + rb"(?i:<!doctype html|<html)", "a web page", "the URL may be wrong, or need a login"),
    (_TEXT + rb"<[?\w].*<Dimap_Document", "DIMAP metadata of no DIMAP 2 product", _BESIDE),
    (_TEXT + rb"<[?\w]", "an XML document", _NO_IMAGERY),
    (_TEXT + rb'(version|satId|bandId) = "', "a part of Maxar's metadata", _BESIDE),
    (_TEXT + rb"(PROJCS|GEOGCS|PROJCRS|GEOGCRS)\[", "a CRS in WKT", _BESIDE),
    (_TEXT + rb"([-+]?\d[-+\d.eE]*\s*\n\s*){5}[-+\d.eE]+\s*$", "a world file", _BESIDE),
)


def kind_of(data: bytes) -> tuple[str, str] | None:
    """Returns what a file is and what to do about it, or None for JSON and the unknown."""
    head = data[:HEAD_BYTES]
    if head.startswith(b"\x1f\x8b") and (inner := _kind(_gunzipped(head))):
        return f"{inner[0]} packed with gzip", _UNPACK
    return _kind(head)


def _kind(head: bytes) -> tuple[str, str] | None:
    if head.lstrip().startswith((b"{", b"[")):
        return None
    return next(((kind, advice) for magic, kind, advice in _KINDS if re.match(magic, head)), None)


def _gunzipped(head: bytes) -> bytes:
    try:
        return zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
    except zlib.error:
        return b""
