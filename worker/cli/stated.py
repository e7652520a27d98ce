"""What the options of `detect` say of a scene, checked."""

from contextlib import suppress
from typing import Any

import typer

from worker.common.errors import InvalidInputError
from worker.inputs.stac.when import read_when
from worker.settings.area import read_area


def stated_sun(
    azimuth: float | None, elevation: float | None, datetime: str | None
) -> dict[str, Any]:
    if elevation is not None and azimuth is None:
        raise typer.BadParameter("it needs --sun-azimuth too", param_hint="--sun-elevation")
    try:
        read_when({"datetime": datetime})
    except InvalidInputError as error:
        raise typer.BadParameter(error.detail, param_hint="--datetime") from None
    stated = {"view:sun_azimuth": azimuth, "view:sun_elevation": elevation, "datetime": datetime}
    return {name: value for name, value in stated.items() if value is not None}


def stated_crs(crs: str | None) -> dict[str, str]:
    if crs is None:
        return {}
    import pyproj

    try:
        system = pyproj.CRS(f"EPSG:{crs}" if crs.isdecimal() else crs)
    except pyproj.exceptions.CRSError:
        raise typer.BadParameter("no CRS is known by that name", param_hint="--crs") from None
    if not ((system.is_projected or system.is_geographic) and (code := system.to_authority())):
        why = "give a map's CRS by its code, or put its WKT in a .prj file beside the raster"
        raise typer.BadParameter(why, param_hint="--crs")
    return {"proj:code": ":".join(code)}


def area_in(bbox: str | None) -> str | None:
    if bbox is None:
        return None
    with suppress(ValueError):
        _, south, _, north = map(float, bbox.split(","))
        if south < north:
            return read_area(bbox)
    raise typer.BadParameter("write it as west,south,east,north in degrees", param_hint="--bbox")
