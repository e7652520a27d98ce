"""The sun of an item's metadata, checked against the shadows in its picture."""

from dataclasses import replace

from detector.sun_check import sun_from_picture
from detector.types import Sun
from worker.inputs.stac.angles import Sunlight
from worker.inputs.stac.metadata import Metadata
from worker.raster.readahead import ReadAhead
from worker.raster.scene import Scene

_MOST_REMEMBERED = 64
_remembered: dict[str, Sun | None] = {}
"""By result id, since a worker opens a scene anew for each of its parts."""


def checked(stated: Metadata, scene: Scene, result_id: str) -> Metadata:
    if stated.source.sun_is_fixed:
        return stated
    if result_id not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        sun, view = scene.grid.turned(stated.sunlight.sun), scene.grid.turned(stated.view)
        _remembered[result_id] = sun_from_picture(scene.pixels, sun, view, ReadAhead(scene).window)
    if (seen := _remembered.get(result_id)) is None:
        return stated
    warnings = {*stated.sunlight.warnings, "sun_from_picture"} - {"sun_unknown"}
    if stated.sunlight.sun:
        warnings.add("sun_disagrees")
    sun = Sun(azimuth=round(scene.grid.from_north(seen.azimuth)) % 360)
    return replace(stated, sunlight=Sunlight(sun, "picture", tuple(sorted(warnings))))
