"""The most exact way that there is to place a raster, from all that is said of it."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import rasterio
from affine import Affine
from pyproj.exceptions import ProjError
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.rpc import RPC

from worker.common.errors import InvalidInputError
from worker.raster import formats
from worker.raster.file import RasterFile
from worker.raster.ortho_ready import OrthoReady, base_height
from worker.raster.placement import (
    Camera,
    ControlPoints,
    Ground,
    MapGrid,
    Placement,
    pixel_steps,
    rim,
)
from worker.raster.spec import LayerSpec
from worker.storage import hrefs

FAULTS = (ProjError, RasterioError, CPLE_BaseError, ValueError, LookupError, TypeError)

_FINEST_PIXEL_M = 0.01
_SUPPLY_A_CRS = "a .prj file, the item's proj:code or `detect --crs` can supply a CRS"
_DOUBTS = {
    "sensor": "constant_terrain_height",
    "ortho_ready": "constant_terrain_height",
    "coarse_ortho": "coarse_terrain_height",
}


@dataclass(frozen=True)
class Georeference:
    placement: Placement
    warning: str | None = None
    """Why it may be off. The terrain gives its own warnings."""


def georeference(file: RasterFile, spec: LayerSpec, ground: Ground) -> Georeference:
    """A way that puts the raster nowhere on Earth gives way to the next."""
    faults = []
    for way in _ways(file, spec, ground):
        try:
            # What goes wrong here shows in the numbers, and GDAL must not print it to the log.
            with rasterio.Env(), warnings.catch_warnings(action="ignore"):
                found = _on_terrain(way(), file, spec, ground)
                if not (fault := _fault_of(found.placement, file)):
                    return found
        except FAULTS as error:
            fault = f"its georeferencing is unusable: {str(error)[:200]}"
        faults.append(fault)
    if faults:
        raise unplaced(file, faults[0] + (f" ({_SUPPLY_A_CRS})" if _grids(file, spec) else ""))
    lacks = f"no CRS: {_SUPPLY_A_CRS}" if _grids(file, spec) else "no map grid, RPCs or GCPs"
    raise unplaced(file, f"it has {lacks}")


def rpcs_of(file: RasterFile, spec: LayerSpec) -> RPC | None:
    """A delivery's are for its whole product. They win for a tile, whose own may be so too."""
    if not spec.rpcs or not spec.offset or (file.has_own_rpcs and not any(spec.offset)):
        return file.rpcs
    rpcs, (column, row) = RPC(**spec.rpcs), spec.offset
    rpcs.samp_off, rpcs.line_off = rpcs.samp_off - column, rpcs.line_off - row
    return rpcs


def unplaced(file: RasterFile, why: str) -> InvalidInputError:
    return InvalidInputError("no_georeference", f"cannot place {hrefs.shown(file.href)}: {why}")


def _ways(file: RasterFile, spec: LayerSpec, ground: Ground) -> Iterator[Callable[[], Placement]]:
    own_crs, (points, points_crs) = file.dataset.crs, file.gcps
    systems = list(filter(None, (own_crs and own_crs.to_wkt(), file.prj, spec.crs)))
    has_grid = own_crs and not file.dataset.transform.is_identity and not _is_rough(file)
    is_mapped = (
        has_grid or spec.level in ("ortho", "coarse_ortho") or spec.base_height_m is not None
    )
    rpcs = rpcs_of(file, spec)
    if rpcs and (spec.level == "sensor" or not is_mapped):
        yield partial(Camera, rpcs, ground)
        return
    for transform in _grids(file, spec):
        yield from (partial(MapGrid, crs, transform, width=file.width) for crs in systems)
    if len(points) >= 3:
        systems = [points_crs.to_wkt(), *systems] if points_crs else systems
        yield from (partial(ControlPoints, points, crs) for crs in systems)
    if spec.crs and spec.transform:
        yield partial(MapGrid, spec.crs, Affine(*spec.transform), width=file.width)
    if rpcs and not has_grid:
        yield partial(Camera, rpcs, ground)


def _is_rough(file: RasterFile) -> bool:
    """A NITF in degrees states its corners roughly, and GDAL makes a grid of them."""
    return file.format is formats.NITF and not (file.dataset.crs and file.dataset.crs.is_projected)


def _grids(file: RasterFile, spec: LayerSpec) -> list[Affine]:
    own = file.dataset.transform
    if file.world_transform:
        return [file.world_transform]
    return [] if own.is_identity or (_is_rough(file) and spec.level and spec.transform) else [own]


def _fault_of(placement: Placement, file: RasterFile) -> str | None:
    outline = placement.to_lonlat(*rim(file.width, file.height))
    steps = pixel_steps(placement, file.width / 2, file.height / 2)
    if not (np.isfinite(outline).all() and np.isfinite(steps).all()) or abs(outline[1]).max() > 90:
        return "its georeferencing puts it nowhere on Earth"
    if min(abs(np.linalg.det(steps)) ** 0.5, *np.hypot(*steps.T)) < _FINEST_PIXEL_M:
        return "its georeferencing gives pixels of under a centimetre"
    return None


def _on_terrain(
    placement: Placement, file: RasterFile, spec: LayerSpec, ground: Ground
) -> Georeference:
    """An ortho-ready grid is right only where the ground lies at its base height."""
    if isinstance(placement, Camera) or spec.level == "ortho":
        return Georeference(placement)
    rpcs, base = rpcs_of(file, spec), spec.base_height_m
    if isinstance(placement, MapGrid) and rpcs and base is None:
        base = base_height(placement, rpcs, file.width, file.height)
    # With a known base, the RPCs need not be those of this very tile.
    rpcs = RPC(**spec.rpcs) if spec.rpcs else rpcs
    if not isinstance(placement, MapGrid) or not rpcs or base is None:
        return Georeference(placement, _DOUBTS.get(spec.level or ""))
    if not ground.is_given:
        return Georeference(placement, _DOUBTS["ortho_ready"])
    return Georeference(OrthoReady(placement, rpcs, base, ground))
