"""Plan: open an item's scene, name its result, and cut it into parts."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import cv2

from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.scan.tiling import Window, cover, group
from detector.types import Method, Pixels
from worker import __version__
from worker.common.resources import allowed_cpus, limit_arenas
from worker.inputs.layers import colours, grey_tiles
from worker.inputs.stac.metadata import Metadata, lacks_sun, read_metadata
from worker.inputs.stac.source import Source
from worker.pipeline import sun
from worker.pipeline.method import load_method, model_digest
from worker.pipeline.result import Cost
from worker.raster.scene import Scene
from worker.results import item as result
from worker.settings import BadSettingError
from worker.settings.pipeline import PipelineSettings
from worker.storage import Output, Reader

PART_PX = 8192
PART_TILES = 8
"""A part's side is at most this many pixels, and this many tiles."""

# The settings that shape footprints directly. The others act through the metadata and the files.
_SHAPING = {"min_confidence", "tile_px", "area_of_interest"}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Any process that opens the same item with the same settings gets the same plan."""

    stated: Metadata
    scene: Scene
    method: Method
    red: Pixels | None
    near_infrared: Pixels | None
    settings: PipelineSettings
    reader: Reader
    cost: Cost
    """Of this process's own work, apart from its parts."""

    @cached_property
    def result_id(self) -> str:
        """The same for the same pixels, metadata, method, model and settings, and only then."""
        source = self.stated.source
        work = [
            __version__,
            self.scene.version(),
            [replace(spec, copies=[]) for spec in grey_tiles(self.stated)],
            [self.red is None, self.near_infrared is None, source.sun_is_fixed],
            source.document.get("collection"),
            self.stated.when,
            result.carried(self.stated),
            model_digest(self.settings),
            self.settings.model_dump(include=_SHAPING),
        ]
        return result.result_id(source.id, self.settings.method, work)

    @cached_property
    def metadata(self) -> Metadata:
        """What was stated, with its sun checked against the picture."""
        if self.stated.sun_is_vendors:
            return self.stated
        return sun.checked(self.stated, self.scene, self.result_id)

    @cached_property
    def parts(self) -> list[list[Window]]:
        """The tiles of each part, row by row. Tiles do not depend on how they are grouped."""
        tile_px = self.settings.tile_px or self.method.tile_px
        return group(cover(self.scene.window, tile_px), min(PART_TILES, PART_PX // tile_px))

    @property
    def threads(self) -> int:
        return self.settings.threads or allowed_cpus()

    @property
    def output(self) -> Output:
        if not self.settings.output_url:
            raise BadSettingError("ROOFTRACE_OUTPUT_URL: must be set")
        return Output(self.settings.output_url, self.settings)

    def search(self, width_px: int | None = None) -> Search:
        """The method and what it is told, with azimuths from the top of the scene's grid."""
        return Search(
            picture=Picture(self.scene.pixels, width_px),
            method=self.method,
            sun=self.scene.grid.turned(self.metadata.sunlight.sun),
            view=self.scene.grid.turned(self.metadata.view),
            red=self.red,
            near_infrared=self.near_infrared,
            min_confidence=self.settings.min_confidence,
        )


@contextmanager
def open_plan(source: Source, settings: PipelineSettings) -> Iterator[Plan]:
    """Raises SkipError if the item is not for us. The scene's files close on leaving."""
    cv2.setNumThreads(1)  # OpenCV counts the machine's cores, not the job's
    with ExitStack() as files:
        with (cost := Cost()).timing("open"):
            plan = _plan(source, settings, files, cost)
        limit_arenas(plan.threads)
        cost.bytes_read = plan.reader.bytes_read
        if lacks_sun(plan.stated, settings) and (skip := lacks_sun(plan.metadata, settings)):
            raise skip
        yield plan


def _plan(source: Source, settings: PipelineSettings, files: ExitStack, cost: Cost) -> Plan:
    stated, reader = read_metadata(source, settings), Reader(settings, source.access)
    files.callback(reader.close)
    if stated.skip:
        raise stated.skip
    method = load_method(settings)
    scene = Scene(
        grey_tiles(stated),
        pixel_m=method.pixel_m,
        is_pan=stated.is_described,
        settings=settings,
        reader=reader,
        stack=files,
    )
    if source.bare:
        source = source.stating(scene.layers[0].file.header_properties() | source.properties)
    stated = read_metadata(source, settings, scene.grid.centre)
    stated = replace(stated, view=stated.view or scene.view())
    red, near_infrared = colours(stated, scene) if method.reads_colour else (None, None)
    return Plan(
        stated=stated,
        scene=scene,
        method=method,
        red=red,
        near_infrared=near_infrared,
        settings=settings,
        reader=reader,
        cost=cost,
    )
