"""One item made ready to search: its plan, its open scene and its method."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import cv2
import shapely

from detector import METHODS
from detector.scan import scan
from detector.types import Array, Footprint, Method, Pixels, Sun, View
from worker import __version__
from worker.cpus import allowed_cpus
from worker.raster.layer import Wanted
from worker.raster.scene import Scene
from worker.settings import BadSettingError
from worker.settings.pipeline import PipelineSettings
from worker.stac import assets, result
from worker.stac.fields import Json, first, listed, mapping, number, numbers, text
from worker.stac.plan import Plan, lacks_sun, make_plan
from worker.stac.source import Source
from worker.storage import Reader

# The settings that shape footprints directly. The others act through the plan and the files.
_SHAPING = {"min_confidence", "tile_px", "area_of_interest"}


@dataclass(frozen=True, kw_only=True)
class Job:
    plan: Plan
    scene: Scene
    method: Method
    settings: PipelineSettings
    sun: Sun | None
    view: View | None
    """Like `sun`, with its azimuth from the top of the scene's grid."""
    red: Pixels | None
    near_infrared: Pixels | None

    @property
    def threads(self) -> int:
        return self.settings.threads or allowed_cpus()

    def result_id(self) -> str:
        """The same for the same pixels, metadata, method, model and settings, and only then."""
        work = [
            __version__,
            self.scene.version(),
            [replace(wanted, copies=[]) for wanted in _grey_tiles(self.plan)],
            [self.red is None, self.near_infrared is None],
            self.plan.source.document.get("collection"),
            self.plan.when,
            result.carried(self.plan),
            model_digest(self.settings),
            self.settings.model_dump(include=_SHAPING),
        ]
        return result.result_id(self.plan.source.id, self.settings.method, work)

    def footprints(
        self,
        pixels: Pixels | None = None,
        *,
        show: Callable[[str, Array], None] | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Generator[list[Footprint]]:
        """A batch a tile, in the grid's pixels. `pixels` may stand in for the scene's own."""
        cv2.setNumThreads(1)  # OpenCV counts the machine's cores, not the job's
        area = self.scene.area
        for batch in scan(
            pixels or self.scene.pixels,
            self.method,
            sun=self.sun,
            view=self.view,
            red=self.red,
            near_infrared=self.near_infrared,
            min_confidence=self.settings.min_confidence,
            tile_px=self.settings.tile_px,
            threads=1 if show else self.threads,
            show=show,
            progress=progress,
        ):
            yield [each for each in batch if area is None or shapely.intersects(area, each.polygon)]


@contextmanager
def open_job(source: Source, settings: PipelineSettings, reader: Reader) -> Iterator[Job]:
    plan = make_plan(source, settings)
    if plan.skip:
        raise plan.skip
    method = load_method(settings)
    with ExitStack() as stack:
        scene = Scene(
            _grey_tiles(plan),
            pixel_m=method.pixel_m,
            is_pan=not source.bare,
            settings=settings,
            reader=reader,
            stack=stack,
        )
        if source.bare:
            source = source.stating(scene.stated | source.properties)
        plan = make_plan(source, settings, scene.grid.centre)
        if skip := lacks_sun(plan, settings):
            raise skip
        sun, view = plan.sunlight.sun, plan.view
        red, near_infrared = _colours(plan, scene) if method.reads_colour else (None, None)
        yield Job(
            plan=plan,
            scene=scene,
            method=method,
            settings=settings,
            sun=sun and replace(sun, azimuth=scene.grid.from_top(sun.azimuth)),
            view=view and replace(view, azimuth=scene.grid.from_top(view.azimuth)),
            red=red,
            near_infrared=near_infrared,
        )


def load_method(settings: PipelineSettings) -> Method:
    """Raises BadSettingError if ROOFTRACE_MODEL is not a model."""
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


def _grey_tiles(plan: Plan) -> list[Wanted]:
    has_pan = any(tile.band_numbers("pan") for tile in plan.tiles)
    bands = ("pan",) if has_pan else ("red", "green", "blue")
    return [_wanted(plan, tile, *bands) for tile in plan.tiles]


def _colours(plan: Plan, scene: Scene) -> tuple[Pixels | None, Pixels | None]:
    """Red and near infrared, which are of use only together."""
    rasters = assets.rasters(plan.source)
    found = {name: assets.with_band(rasters, name) for name in ("red", "nir")}
    if not all(found.values()):
        return None, None
    red, near_infrared = (
        scene.colour([_wanted(plan, tile, name) for tile in tiles]) for name, tiles in found.items()
    )
    return (red, near_infrared) if red and near_infrared else (None, None)


def _wanted(plan: Plan, asset: assets.Asset, *bands: str) -> Wanted:
    places = [asset.fields, plan.source.properties]
    # An item's own transform can be that of only one file.
    transform = numbers(first(places[: 2 if len(plan.tiles) == 1 else 1], "proj:transform"))
    stored = [*listed(asset.fields.get("raster:bands")), *asset.bands, asset.fields]
    return Wanted(
        copies=asset.copies,
        bands=asset.band_numbers(*bands),
        listed_bands=len(asset.bands),
        crs=_crs(places),
        transform=tuple(transform[:6]) if len(transform) in (6, 9) else None,
        nodata=number(first(map(mapping, stored), "nodata")),
    )


def _crs(places: list[Json]) -> str | None:
    """Only a code: a PROJ string or WKT can name files."""
    code = first(places, "proj:code", "proj:epsg", "eo:epsg")
    code = text(code).upper().removeprefix("EPSG:") or number(code)
    return f"EPSG:{epsg:.0f}" if (epsg := number(code)) else None
