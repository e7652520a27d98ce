"""Opens the scene of an Item, or the scene that a stored result was made from."""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from detector.sun_check import sun_from_picture
from detector.types import Sun
from worker.common.errors import MissingAssetError, RooftraceError
from worker.common.fields import Json, mapping, text
from worker.inputs.deliveries import reopen
from worker.inputs.layers import grey_tiles
from worker.inputs.stac.angles import Sunlight
from worker.inputs.stac.metadata import Metadata, read_metadata
from worker.inputs.stac.source import Source
from worker.inputs.stac.unwrap import unwrap
from worker.raster.readahead import ReadAhead
from worker.raster.scene import Scene
from worker.results.shapes import scene_outline
from worker.results.stored import StoredResult, link
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access, Reader, hrefs

_USUAL_PIXEL_M = 0.5
_MOST_REMEMBERED = 64
_remembered: dict[str, Sun | None] = {}
"""The sun that each picture shows, by result id, since a worker reopens a scene for each part."""


def open_scene(
    source: Source, settings: PipelineSettings, files: ExitStack, pixel_m: float = _USUAL_PIXEL_M
) -> tuple[Metadata, Scene]:
    """Opens an Item's rasters, and completes its metadata from them. `files` closes them."""
    metadata = read_metadata(source, settings)
    if metadata.skip:
        raise metadata.skip
    scene = Scene(
        grey_tiles(metadata),
        pixel_m=pixel_m,
        is_pan=metadata.is_described,
        settings=settings,
        reader=files.enter_context(closing(Reader(settings, source.access))),
        stack=files,
    )
    if source.bare:
        source = source.with_properties(
            scene.layers[0].file.header_properties() | source.properties
        )
    metadata = read_metadata(source, settings, scene.grid.centre)
    return metadata.with_rpc_view(scene.view()), scene


def check_sun(metadata: Metadata, scene: Scene, result_id: str) -> Metadata:
    """Replaces the metadata's sun with that of the picture's shadows, if they disagree."""
    if metadata.source.sun_is_fixed:
        return metadata
    if result_id not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        sun, view = scene.grid.turned(metadata.sunlight.sun), scene.grid.turned(metadata.view)
        _remembered[result_id] = sun_from_picture(scene.pixels, sun, view, ReadAhead(scene).window)
    if (seen := _remembered.get(result_id)) is None:
        return metadata
    warnings = {*metadata.sunlight.warnings, "sun_from_picture"} - {"sun_unknown"}
    if metadata.sunlight.sun:
        warnings.add("sun_disagrees")
    sun = Sun(azimuth=round(scene.grid.from_north(seen.azimuth)) % 360)
    return replace(metadata, sunlight=Sunlight(sun, "picture", tuple(sorted(warnings))))


def reopen_scene(
    result: StoredResult, settings: PipelineSettings, access: Access, files: ExitStack
) -> tuple[Metadata, Scene]:
    """Opens the scene that a result was made from. Raises a RooftraceError if it has gone."""
    with closing(Reader(settings, access)) as reader:
        source = replace(_source_of(result, settings, reader), access=access)
    metadata, scene = open_scene(source, settings, files)
    outline, _ = scene_outline(scene.pixels.outline, scene.grid.to_lonlat)
    if not outline.intersects(result.outline):
        raise RooftraceError("source_changed", "its file now holds another place")
    return metadata, scene


def unfiltered_settings(given: PipelineSettings | None = None) -> PipelineSettings:
    """Returns settings for `reopen_scene`: the given ones, or else the environment's, without those
    that would skip or crop a scene.
    """
    unfiltered: Json = {
        "area_of_interest": None,
        "max_cloud_cover": 100,
        "grey_from_colour": True,
        "max_pixels": 10**12,
    }
    return given.model_copy(update=unfiltered) if given else PipelineSettings(**unfiltered)


def _source_of(result: StoredResult, settings: PipelineSettings, reader: Reader) -> Source:
    """Follows `derived_from` to the source's Item, or to its raster if the Item had no location."""
    item = result.item()
    origin = link(item, "derived_from")
    href = _followed(text(origin.get("href")), item, result)
    if not origin.get("type"):
        # A raster that states no CRS was given one, and its preview is most often in that.
        crs = mapping(item["assets"].get("preview")).get("proj:code")
        bare = reopen(href, result.source_id, reader)
        return (
            bare if bare.properties.get("proj:code") else bare.with_properties({"proj:code": crs})
        )
    limit = settings.max_message_bytes
    content = reader.document(href)
    for source in unwrap(content, fetch=reader.document, limit=limit, location=href, base_url=None):
        if isinstance(source, Source) and source.id == result.source_id:
            return source
    raise MissingAssetError("source_changed", f"{hrefs.shown(href)} no longer holds its Item")


def _followed(href: str, item: Json, result: StoredResult) -> str:
    """Returns where a local source is now, if it was moved together with the output."""
    then, now = text(link(item, "self").get("href")), result.output.href(result.key)
    if any(hrefs.scheme(each) != "file" for each in (href, then, now)):
        return href
    source, folder = Path(hrefs.local_path(href)), Path(hrefs.local_path(then)).parent
    moved = Path(os.path.normpath(Path(now).parent / os.path.relpath(source, folder)))
    return str(moved) if moved.exists() and not source.exists() else href
