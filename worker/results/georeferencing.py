"""Where the preview's pixels lie, said once for STAC and once for a GIS."""

from pathlib import Path
from xml.etree import ElementTree

from affine import Affine
from pyproj import CRS

_LONGEST_WKT = 2000


def projection_fields(crs: str, transform: Affine, shape: tuple[int, ...]) -> dict[str, object]:
    code = CRS(crs).to_epsg(min_confidence=90)
    named: dict[str, object] = {"proj:code": code and f"EPSG:{code}"}
    if not code and len(wkt := CRS(crs).to_wkt()) < _LONGEST_WKT:
        named["proj:wkt2"] = wkt
    return named | {"proj:shape": list(shape), "proj:transform": list(transform[:6])}


def write_sidecar(path: Path, crs: str, transform: Affine) -> None:
    """GDAL's `.aux.xml`, which unlike a world file also holds the CRS."""
    root = ElementTree.Element("PAMDataset")
    ElementTree.SubElement(root, "SRS").text = CRS(crs).to_wkt()
    ElementTree.SubElement(root, "GeoTransform").text = ", ".join(map(str, transform.to_gdal()))
    ElementTree.ElementTree(root).write(path, "utf-8")
