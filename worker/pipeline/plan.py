"""The first step: opens an Item's scene, names its result, and cuts it into parts."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import cv2

from detector import METHODS
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.scan.tiling import Window, cover, group
from detector.types import Method, Pixels
from worker import __version__
from worker.common.resources import allowed_cpus, limit_arenas
from worker.inputs.layers import colours, grey_tiles
from worker.inputs.stac.metadata import Metadata, lacks_sun
from worker.inputs.stac.source import Source
from worker.pipeline.report import Cost
from worker.pipeline.scenes import check_sun, open_scene
from worker.raster.scene import Scene
from worker.results import item as result
from worker.settings import BadSettingError
from worker.settings.pipeline import PipelineSettings
from worker.storage import Output
from worker.storage.blob import Digests

PART_PX = 8192
PART_TILES = 8
"""A part's side is at most this many pixels, and this many tiles."""

# The settings that shape footprints directly. The others act through the metadata and the files.
_SHAPING = {"min_confidence", "tile_px", "area_of_interest"}


@dataclass(frozen=True)
class Plan:
    """An open scene and how to search it. The same Item and settings always give the same plan."""

    unchecked: Metadata
    """The metadata as it was given, before its sun is checked against the picture."""
    scene: Scene
    method: Method
    red: Pixels | None
    near_infrared: Pixels | None
    settings: PipelineSettings
    cost: Cost
    """What this process has spent on the scene, apart from searching its parts."""

    @cached_property
    def result_id(self) -> str:
        """An id that changes only with the pixels, metadata, method, model and settings."""
        source = self.unchecked.source
        work = [
            __version__,
            self.scene.version(),
            [replace(spec, copies=[]) for spec in grey_tiles(self.unchecked)],
            [self.red is None, self.near_infrared is None, source.sun_is_fixed],
            source.document.get("collection"),
            self.unchecked.when,
            [self.unchecked.sunlight.is_contradicted, self.unchecked.warnings],
            result.copied_properties(self.unchecked),
            model_digest(self.settings),
            self.settings.model_dump(include=_SHAPING),
        ]
        return result.result_id(source.id, self.settings.method, work)

    @cached_property
    def metadata(self) -> Metadata:
        """The metadata with its sun checked against the picture."""
        if self.unchecked.sun_is_vendors:
            return self.unchecked
        return check_sun(self.unchecked, self.scene, self.result_id)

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
        """Sets up the method for this scene, with azimuths from the top of its grid."""
        return Search(
            picture=Picture(self.scene.pixels, width_px),
            method=self.method,
            sun=self.scene.grid.turned(self.metadata.sunlight.trusted),
            view=self.scene.grid.turned(self.metadata.view),
            red=self.red,
            near_infrared=self.near_infrared,
            min_confidence=self.settings.min_confidence,
        )


@contextmanager
def open_plan(
    source: Source, settings: PipelineSettings, digests: Digests | None = None
) -> Iterator[Plan]:
    """Opens an Item's scene, and closes it on leaving. Raises SkipError if it is not for us.

    With the `digests` of an earlier plan, local files that have not changed are not hashed again.
    """
    limit_arenas(settings.threads or allowed_cpus())
    cv2.setNumThreads(1)  # OpenCV counts the machine's cores, not the job's
    with ExitStack() as files:
        with (cost := Cost()).timing("open"):
            method = load_method(settings)
            metadata, scene = open_scene(source, settings, files, method.pixel_m)
            red, near_infrared = colours(metadata, scene) if method.reads_colour else (None, None)
        scene.reader.digests.update(digests or {})
        cost.bytes_read = scene.reader.bytes_read
        plan = Plan(metadata, scene, method, red, near_infrared, settings, cost)
        if lacks_sun(plan.unchecked, settings) and (skip := lacks_sun(plan.metadata, settings)):
            raise skip
        yield plan


def load_method(settings: PipelineSettings) -> Method:
    """Returns the method that the settings name. Raises BadSettingError for a bad model file."""
    if settings.method == "fused" and settings.model:
        from detector.fused import with_model

        try:
            return with_model(settings.model)
        except ValueError as error:
            raise BadSettingError(f"ROOFTRACE_MODEL: {error}") from None
    return METHODS[settings.method]


def model_digest(settings: PipelineSettings) -> str | None:
    if settings.method != "fused":
        return None
    from detector import fused

    return fused.model_digest(settings.model)
