"""What `import rooftrace` offers: `rooftrace detect` for one scene, as a function."""

import datetime as dt
import os
import tempfile
from dataclasses import replace
from functools import cache
from typing import Any

import pystac

from worker import pipeline
from worker.api.arguments import only_scene, stated_crs, stated_properties
from worker.api.result import Result
from worker.common.fields import Json
from worker.results.footprints import read_table
from worker.results.stored import summarise
from worker.settings import load_settings
from worker.storage import Output

__all__ = ["Result", "detect"]


def detect(
    source: str | os.PathLike[str] | pystac.Item | Json,
    *,
    out: str | os.PathLike[str] | None = None,
    sun_azimuth: float | None = None,
    sun_elevation: float | None = None,
    datetime: str | dt.datetime | None = None,
    crs: str | int | None = None,
    force: bool = False,
    **settings: Any,
) -> Result:
    """Finds the buildings of one scene: a STAC Item, or the path or URL of an Item, a delivery
    or a raster.

    The result is stored under `out`, else under ROOFTRACE_OUTPUT_URL, else in a temporary folder
    that lasts as long as this process. `settings` are the ROOFTRACE_* variables in lower case,
    such as `min_confidence=0.5`. Raises SkipError for a scene that cannot be searched, another
    RooftraceError for one that cannot be read, and ValueError for a bad argument.
    """
    stated = stated_properties(sun_azimuth, sun_elevation, datetime) | stated_crs(crs)
    settings = {"output_url": out and os.fspath(out)} | settings
    output_url = load_settings(**settings).output_url or _temporary_output().name
    chosen = load_settings(**settings | {"output_url": output_url})
    scene = only_scene(source, chosen)
    scene = replace(scene.stating(stated), sun_is_fixed=sun_azimuth is not None)
    item = pipeline.process(scene, chosen, force=force).item
    stored = summarise(item, Output(output_url, chosen), f"{item['id']}/item.json")
    return Result(pystac.Item.from_dict(item, migrate=False), read_table(stored))


@cache
def _temporary_output() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="rooftrace-results-")
