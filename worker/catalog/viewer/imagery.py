"""A result's source imagery as tiles, read with the same code that searched it."""

import os
import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import shapely

from detector.types import Array
from worker.catalog.stored import StoredResult, link
from worker.catalog.viewer.stretch import Stretch
from worker.catalog.viewer.tile import SIDE_PX, Tile
from worker.deliveries import reopen
from worker.errors import MissingAssetError, RooftraceError
from worker.layers import grey_tiles
from worker.products.shapes import scene_outline
from worker.raster.mosaic import Mosaic
from worker.raster.scene import Scene
from worker.settings import Settings
from worker.stac.fields import Json, mapping, text
from worker.stac.plan import make_plan
from worker.stac.source import Source
from worker.stac.unwrap import unwrap
from worker.storage import Reader, hrefs

COARSEST_PIXEL_M = 3.0
"""Farther out than this the preview is shown, since a tile would take too much reading."""

_MOST_SHRINKING = 12
_SEARCHED_PIXEL_M = 0.5
# What made the worker take or crop the scene has no bearing on showing it.
_UNFILTERED = {
    "area_of_interest": None,
    "max_cloud_cover": 100,
    "grey_from_colour": True,
    "max_pixels": 10**12,
}


class ImageryTiles:
    nbytes = 64 * 2**20
    """What its reader may cache."""

    def __init__(self, result: StoredResult, settings: Settings) -> None:
        settings = settings.model_copy(update=_UNFILTERED)
        reader, stack = Reader(settings), ExitStack()
        # Its files close when the last thread has done with it, and not when the cache drops it.
        weakref.finalize(self, stack.close).atexit = False
        plan = make_plan(_source(result, settings, reader), settings)
        if plan.skip:
            raise plan.skip
        scene = Scene(
            grey_tiles(plan),
            pixel_m=_SEARCHED_PIXEL_M,
            is_pan=plan.is_described,
            settings=settings,
            reader=reader,
            stack=stack,
        )
        if not _outline(scene).intersects(result.outline):
            raise RooftraceError("source_changed", "its file now holds another place")
        self._layers = scene.layers
        self._stretch = Stretch(scene.pixels)

    def grey(self, tile: Tile) -> tuple[Array, Array] | None:
        """The tile's pixels, and where they hold imagery. None if it would take too many."""
        layers = [each for each in self._layers if tile.pixel_m <= _MOST_SHRINKING * each.pixel_m]
        if not layers:
            return None
        samples = Mosaic(layers, tile.grid).read(slice(0, SIDE_PX), slice(0, SIDE_PX))
        return self._stretch.apply(samples.values), samples.valid


def _outline(scene: Scene) -> shapely.Geometry:
    return scene_outline(scene.pixels.outline, scene.grid.to_lonlat)[0]


def _source(result: StoredResult, settings: Settings, reader: Reader) -> Source:
    """`derived_from` names the source's Item, or its raster if the Item had no location."""
    item = result.item()
    origin = link(item, "derived_from")
    href = _followed(text(origin.get("href")), item, result)
    if not origin.get("type"):
        source = reopen(href, result.source_id, reader)
        # A raster that states no CRS was given one, and its preview is most often in that.
        crs = mapping(item["assets"].get("preview")).get("proj:code")
        return replace(
            source,
            document=source.document | {"properties": {"proj:code": crs} | source.properties},
        )
    limit = settings.max_message_bytes
    content = reader.document(href)
    for source in unwrap(content, fetch=reader.document, limit=limit, location=href, base_url=None):
        if isinstance(source, Source) and source.id == result.source_id:
            return source
    raise MissingAssetError("source_changed", f"{hrefs.shown(href)} no longer holds its Item")


def _followed(href: str, item: Json, result: StoredResult) -> str:
    """A local source that is gone may have moved together with the output."""
    then, now = text(link(item, "self").get("href")), result.output.href(result.key)
    if any(hrefs.scheme(each) != "file" for each in (href, then, now)):
        return href
    source, folder = Path(hrefs.local_path(href)), Path(hrefs.local_path(then)).parent
    moved = Path(os.path.normpath(Path(now).parent / os.path.relpath(source, folder)))
    return str(moved) if moved.exists() and not source.exists() else href
