"""The sides of a comparison: passes, whether detected yet or not, and a user's layer."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import PurePosixPath
from typing import Self, TypeAlias

from shapely.geometry.base import BaseGeometry

from worker import pipeline
from worker.common.errors import InvalidInputError, RooftraceError
from worker.compare.stored import is_changes_item
from worker.inputs.outlines import OutlineLayer, open_outlines
from worker.inputs.sources import find_sources, location_of
from worker.inputs.stac.source import Source
from worker.pipeline.scenes import open_scene, reopen_scene, unfiltered_settings
from worker.raster.scene import Scene
from worker.results import VERSION_FIELD
from worker.results.current import take_inventory
from worker.results.item import ITEM_FILE
from worker.results.shapes import scene_outline
from worker.results.stored import StoredResult, summarise
from worker.settings import Settings
from worker.storage import Access, Output, Reader, hrefs
from worker.storage.blob import is_lasting

Progress: TypeAlias = Callable[[int, int], None]

_LAYER_SUFFIXES = (".gpkg", ".fgb", ".shp", ".shz", ".parquet", ".geoparquet")
_RASTER_SUFFIXES = (".tif", ".tiff", ".jp2", ".ntf")
_HEAD_BYTES = 2**20
_GEOJSON, _STAC = re.compile(rb'"(Feature\w*|\w*Polygon)"'), re.compile(rb'"(stac_version|assets)"')


@dataclass(frozen=True)
class Layer:
    """A user's own outlines."""

    href: str
    access: Access | None = None
    """What may be opened for it. None is what a message may name."""

    @contextmanager
    def open(self, settings: Settings) -> Iterator[OutlineLayer]:
        with (
            closing(Reader(settings, self.access)) as reader,
            open_outlines(self.href, reader) as layer,
        ):
            yield layer


@dataclass(frozen=True, kw_only=True)
class Pass:
    """One scene. It has a source, a stored result, or both once it has been detected."""

    source_id: str
    outline: BaseGeometry
    taken: datetime | None
    """None if the scene does not say."""
    source: Source | None = None
    result: StoredResult | None = None
    access: Access | None = None
    """What may be opened to find a stored result's picture. None is what a message may name."""

    @classmethod
    def of_result(cls, result: StoredResult, access: Access | None = None) -> Self:
        taken = None if "datetime_unknown" in result.warnings else result.taken
        return cls(
            source_id=result.source_id,
            outline=result.outline,
            taken=taken,
            result=result,
            access=access,
        )

    @classmethod
    def of_source(cls, source: Source, settings: Settings) -> Self:
        """Opens the scene only to learn where it lies, and when it was taken."""
        with ExitStack() as files:
            metadata, scene = open_scene(source, settings, files)
            outline, _ = scene_outline(scene.area.outline, scene.grid.to_lonlat)
        taken = None if "datetime_unknown" in metadata.warnings else metadata.when.moment
        return cls(source_id=source.id, outline=outline, taken=taken, source=source)

    def detected(
        self, settings: Settings, *, force: bool = False, progress: Progress | None = None
    ) -> Self:
        """Returns the pass with its result, which is found now unless it is stored."""
        if self.result:
            return self
        assert self.source
        item = pipeline.process(self.source, settings, force=force, progress=progress).item
        output = Output(str(settings.output_url), settings)
        return replace(self, result=summarise(item, output, f"{item['id']}/{ITEM_FILE}"))

    def open_picture(self, settings: Settings, files: ExitStack) -> Scene | None:
        """Opens the scene, or returns None if a stored result's picture is no longer to be had.

        A worker waits out a passing fault, so then it is raised. A user gets less evidence.
        """
        if self.source:
            try:
                return open_scene(self.source, settings, files)[1]
            except RooftraceError as error:
                if not (self.result and is_lasting(error)):
                    raise
        assert self.result
        access = self.access or Access.for_message(settings)
        try:
            return reopen_scene(self.result, unfiltered_settings(settings), access, files)[1]
        except RooftraceError as error:
            if not (self.access or is_lasting(error) or error.reason == "source_changed"):
                raise
        return None


Before: TypeAlias = Sequence[Pass] | Layer
Fault: TypeAlias = tuple[str, Exception]
"""The name of a scene that cannot be used, and why."""


def find_side(given: object, settings: Settings) -> tuple[list[Pass] | Layer, list[Fault]]:
    """Finds a layer, stored results, or the scenes of anything that `detect` takes.

    Raises a RooftraceError if there is nothing to compare.
    """
    named = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    href = named and location_of(named)
    access = Access.for_user(named or ITEM_FILE, settings)
    if href and _is_layer(href, Reader(settings, access)):
        return Layer(href, access), []
    found = list(_passes(given, access, settings))
    if href and all(isinstance(each, tuple) for each in found):
        if _suffix(href) == ".zip" and _is_zipped_shapefile(href, Reader(settings, access)):
            return Layer(href, access), []
        with suppress(RooftraceError):  # the first fault says more than "no results" does
            found = list(_stored(href, access, settings))
    passes = [each for each in found if isinstance(each, Pass)]
    faults = [each for each in found if isinstance(each, tuple)]
    if not passes:
        nothing = InvalidInputError("no_scenes", f"there is no scene in {hrefs.shown(named or '')}")
        raise faults[0][1] if faults else nothing
    return passes, faults


def _passes(given: object, access: Access, settings: Settings) -> Iterator[Pass | Fault]:
    for source in find_sources(given, settings):
        if isinstance(source, RooftraceError):
            yield "an Item", source
            continue
        try:
            if is_changes_item(source.document):
                detail = f"{source.id} holds changes: name a scene, or a result of `detect`"
                raise InvalidInputError("not_a_pass", detail)
            if VERSION_FIELD in source.properties and source.href:
                yield from _stored(source.href, access, settings)
            else:
                yield Pass.of_source(source, settings)
        except RooftraceError as error:
            yield source.id, error


def _stored(href: str, access: Access, settings: Settings) -> Iterator[Pass | Fault]:
    inventory = take_inventory(href, settings)
    yield from (Pass.of_result(result, access) for result in inventory.current)
    yield from (("a result", fault) for fault in inventory.faults)


def _is_layer(href: str, reader: Reader) -> bool:
    """Goes by the name. JSON is a layer if it has features, and they are not STAC Items."""
    if _suffix(href) not in (".json", ".geojson"):
        return _suffix(href) in _LAYER_SUFFIXES
    with closing(reader), closing(reader.open(href)) as blob:
        head = blob.read(0, _HEAD_BYTES)
    return bool(_GEOJSON.search(head)) and not _STAC.search(head)


def _is_zipped_shapefile(href: str, reader: Reader) -> bool:
    """Tells a zipped Shapefile from a delivery whose scenes cannot be read."""
    with closing(reader):
        suffixes = {_suffix(entry.href) for entry in reader.walk(hrefs.inside(href, ""))}
    return ".shp" in suffixes and suffixes.isdisjoint(_RASTER_SUFFIXES)


def _suffix(href: str) -> str:
    return PurePosixPath(hrefs.name(href)).suffix.lower()
