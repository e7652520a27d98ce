"""From a result back to the scene that it was made from."""

import os
from contextlib import ExitStack, closing
from pathlib import Path

from worker.common.errors import MissingAssetError, RooftraceError
from worker.common.fields import Json, mapping, text
from worker.inputs.deliveries import reopen
from worker.inputs.layers import grey_tiles
from worker.inputs.stac.metadata import read_metadata
from worker.inputs.stac.source import Source
from worker.inputs.stac.unwrap import unwrap
from worker.raster.scene import Scene
from worker.results.shapes import scene_outline
from worker.results.stored import StoredResult, link
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access, Reader, hrefs

_SEARCHED_PIXEL_M = 0.5


def settings_for_viewing() -> PipelineSettings:
    """Reads the settings without those that skip or crop a scene, which do not bear on a map."""
    return PipelineSettings(
        area_of_interest=None, max_cloud_cover=100, grey_from_colour=True, max_pixels=10**12
    )


def open_scene(
    result: StoredResult, settings: PipelineSettings, access: Access, files: ExitStack
) -> Scene:
    reader = files.enter_context(closing(Reader(settings, access)))
    plan = read_metadata(_source(result, settings, reader), settings)
    if plan.skip:
        raise plan.skip
    scene = Scene(
        grey_tiles(plan),
        pixel_m=_SEARCHED_PIXEL_M,
        is_pan=plan.is_described,
        settings=settings,
        reader=reader,
        stack=files,
    )
    outline, _ = scene_outline(scene.pixels.outline, scene.grid.to_lonlat)
    if not outline.intersects(result.outline):
        raise RooftraceError("source_changed", "its file now holds another place")
    return scene


def _source(result: StoredResult, settings: PipelineSettings, reader: Reader) -> Source:
    """`derived_from` names the source's Item, or its raster if the Item had no location."""
    item = result.item()
    origin = link(item, "derived_from")
    href = _followed(text(origin.get("href")), item, result)
    if not origin.get("type"):
        # A raster that states no CRS was given one, and its preview is most often in that.
        crs = mapping(item["assets"].get("preview")).get("proj:code")
        bare = reopen(href, result.source_id, reader)
        return bare if bare.properties.get("proj:code") else bare.stating({"proj:code": crs})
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
