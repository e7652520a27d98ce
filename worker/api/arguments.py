"""The arguments of `rooftrace.detect`, checked and turned into the pipeline's own."""

import json
import os
from contextlib import suppress
from itertools import islice

import pyproj
import pystac

from worker import pipeline
from worker.cli.named import sources_named
from worker.common.errors import InvalidInputError, RooftraceError
from worker.common.fields import Json
from worker.settings import Settings
from worker.storage import Access, hrefs


def stated_properties(azimuth: float | None, elevation: float | None, taken: object) -> Json:
    if elevation is not None and azimuth is None:
        raise ValueError("sun_elevation needs sun_azimuth too")
    if not (0 <= (azimuth or 0) <= 360 and (elevation is None or 1 <= elevation <= 90)):
        raise ValueError("sun_azimuth must be from 0 to 360, and sun_elevation from 1 to 90")
    angles = {"view:sun_azimuth": azimuth, "view:sun_elevation": elevation}
    stated: Json = {name: float(angle) for name, angle in angles.items() if angle is not None}
    return stated if taken is None else stated | {"datetime": str(taken)}


def stated_crs(crs: str | int | None) -> Json:
    if crs is None:
        return {}
    with suppress(pyproj.exceptions.CRSError):
        if code := pyproj.CRS(crs).to_authority():
            return {"proj:code": ":".join(code)}
    raise ValueError("crs must be a CRS that has a code, such as EPSG:32611")


def only_scene(source: object, settings: Settings) -> pipeline.Source:
    if isinstance(source, str | os.PathLike):
        found = sources_named(os.fspath(source), settings)
    else:
        item, href = _document(source)
        access, here = Access.for_user(href or "item.json", settings), hrefs.absolute(".") + "/"
        message = json.dumps(item).encode()
        found = pipeline.sources_in(message, settings, access, base=href, folder=here)
    scenes = list(islice(found, 2))
    if len(scenes) != 1:
        raise InvalidInputError(
            "not_one_item", "detect takes one Item or scene: call it for each in turn"
        )
    if isinstance(scenes[0], RooftraceError):
        raise scenes[0]
    return scenes[0]


def _document(source: object) -> tuple[Json, str | None]:
    if isinstance(source, pystac.Item):
        return source.to_dict(transform_hrefs=False), source.get_self_href()
    if isinstance(source, dict):
        return source, None
    raise TypeError(f"source must be a path, a URL or a STAC Item, not {type(source).__name__}")
