"""Chooses the most exact way to place a raster, from its file, its sidecars and its Item."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.rpc import RPC

from worker.common.errors import InvalidInputError
from worker.raster import formats
from worker.raster.file import RasterFile
from worker.raster.placement import FAULTS, ControlPoints, MapGrid, Placement, pixel_steps, rim
from worker.raster.rpc import Camera, HeightSource, OrthoReady, base_height
from worker.storage import hrefs

_FINEST_PIXEL_M = 0.01
_SUPPLY_A_CRS = "a .prj file, the item's proj:code or `detect --crs` can supply a CRS"
_WARNING_BY_LEVEL = {
    "sensor": "constant_terrain_height",
    "ortho_ready": "constant_terrain_height",
    "coarse_ortho": "coarse_terrain_height",
}


@dataclass(frozen=True, kw_only=True)
class LayerSpec:
    """What an Item says of one of its files. Where the file says otherwise, the file wins."""

    copies: list[str]
    bands: tuple[int, ...] = ()
    listed_bands: int = 0
    """How many bands the item lists. If the file has another count, `bands` cannot be trusted."""
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    nodata: float | None = None
    is_optional: bool = False
    """It is a part of the scene only if it covers ground that the other files do not."""
    level: str | None = None
    """How far its vendor has rectified it: sensor, ortho_ready, coarse_ortho or ortho."""
    base_height_m: float | None = None
    rpcs: dict[str, Any] | None = None
    offset: tuple[float, ...] | None = None
    """The column and row of its first pixel in the image that `rpcs` describe."""


@dataclass(frozen=True)
class Georeference:
    placement: Placement
    warning: str | None = None
    """Why it may be off. The terrain gives its own warnings."""


def georeference(file: RasterFile, spec: LayerSpec, terrain: HeightSource) -> Georeference:
    """Tries each placement, best first, and returns the first that puts the raster on Earth."""
    faults = []
    for candidate in _candidates(file, spec, terrain):
        try:
            # What goes wrong here shows in the numbers, and GDAL must not print it to the log.
            with rasterio.Env(), warnings.catch_warnings(action="ignore"):
                found = _on_terrain(candidate(), file, spec, terrain)
                if not (fault := _fault_of(found.placement, file)):
                    return found
        except FAULTS as error:
            fault = f"its georeferencing is unusable: {str(error)[:200]}"
        faults.append(fault)
    if faults:
        raise unplaced(file, faults[0] + (f" ({_SUPPLY_A_CRS})" if _grids(file, spec) else ""))
    if file.damaged_rpcs and not _grids(file, spec):
        raise unplaced(file, f"the RPCs in {hrefs.name(file.damaged_rpcs.href)} are damaged")
    lacks = f"no CRS: {_SUPPLY_A_CRS}" if _grids(file, spec) else "no map grid, RPCs or GCPs"
    raise unplaced(file, f"it has {lacks}")


def rpcs_of(file: RasterFile, spec: LayerSpec) -> RPC | None:
    """Returns a file's RPCs. A tile gets its delivery's, moved by its offset in the product.

    A tile's own RPCs may describe the whole product too, so they are not trusted.
    """
    if not spec.rpcs or not spec.offset or (file.has_own_rpcs and not any(spec.offset)):
        return file.rpcs
    rpcs, (column, row) = RPC(**spec.rpcs), spec.offset
    rpcs.samp_off, rpcs.line_off = rpcs.samp_off - column, rpcs.line_off - row
    return rpcs


def unplaced(file: RasterFile, why: str) -> InvalidInputError:
    return InvalidInputError("no_georeference", f"cannot place {hrefs.shown(file.href)}: {why}")


def _candidates(
    file: RasterFile, spec: LayerSpec, terrain: HeightSource
) -> Iterator[Callable[[], Placement]]:
    own_crs, (points, points_crs) = file.dataset.crs, file.gcps
    systems = list(filter(None, (own_crs and own_crs.to_wkt(), file.prj, spec.crs)))
    has_grid = own_crs and not file.dataset.transform.is_identity and not _is_rough(file)
    is_mapped = (
        has_grid or spec.level in ("ortho", "coarse_ortho") or spec.base_height_m is not None
    )
    rpcs = rpcs_of(file, spec)
    if rpcs and (spec.level == "sensor" or not is_mapped):
        yield partial(Camera, rpcs, terrain)
        return
    for transform in _grids(file, spec):
        yield from (partial(MapGrid, crs, transform, width=file.width) for crs in systems)
    if len(points) >= 3:
        systems = [points_crs.to_wkt(), *systems] if points_crs else systems
        yield from (partial(ControlPoints, points, crs) for crs in systems)
    if spec.crs and spec.transform:
        yield partial(MapGrid, spec.crs, Affine(*spec.transform), width=file.width)
    if rpcs and not has_grid:
        yield partial(Camera, rpcs, terrain)


def _is_rough(file: RasterFile) -> bool:
    """Tells a NITF in degrees, whose grid GDAL makes from four rough corners."""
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
    placement: Placement, file: RasterFile, spec: LayerSpec, terrain: HeightSource
) -> Georeference:
    """Corrects an ortho-ready grid for the terrain, or warns where that cannot be done."""
    if isinstance(placement, Camera) or spec.level == "ortho":
        return Georeference(placement)
    rpcs, base = rpcs_of(file, spec), spec.base_height_m
    if isinstance(placement, MapGrid) and rpcs and base is None:
        base = base_height(placement, rpcs, file.width, file.height)
    # With a known base, the RPCs need not be those of this very tile.
    rpcs = RPC(**spec.rpcs) if spec.rpcs else rpcs
    if not isinstance(placement, MapGrid) or not rpcs or base is None:
        # RPCs that cannot be read might have shown the grid to be only ortho-ready.
        level = spec.level or ("ortho_ready" if file.damaged_rpcs else "")
        return Georeference(placement, _WARNING_BY_LEVEL.get(level))
    if not terrain.is_given:
        return Georeference(placement, _WARNING_BY_LEVEL["ortho_ready"])
    return Georeference(OrthoReady(placement, rpcs, base, terrain))
