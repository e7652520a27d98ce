"""The last step: joins a scene's parts, and stores its assets and its result Item."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path

from detector.scan.cloud import find_cloud
from detector.scan.overview import Overview
from detector.scan.seams import Seams
from detector.scan.tiling import Window
from detector.types import Footprint, Mask
from worker.common.errors import TransientError
from worker.common.fields import Json
from worker.common.resources import release_freed
from worker.pipeline.parts import Packed, Part, WorkFolder
from worker.pipeline.plan import Plan, model_digest
from worker.pipeline.report import Cost, SceneReport
from worker.pipeline.search import search_parts
from worker.results import item as result
from worker.results.columns import Provenance
from worker.results.folder import ResultFolder
from worker.results.item import FILES
from worker.results.preview import Preview, shrink_for, write_georeferencing
from worker.results.shapes import footprint_rows, scene_outline
from worker.results.writers import write_footprints


class Merger:
    """Joins parts, one row of them at a time. `overview`, `preview` and `cost` grow as it goes."""

    def __init__(self, plan: Plan, load: Callable[[int], Part]) -> None:
        self._plan, self._load_part = plan, load
        self.overview = Overview.empty(plan.scene.window, shrink_for(plan.scene.window))
        self.preview = Preview(self.overview)
        self.cost = Cost()

    def footprints(self) -> Iterator[list[Footprint]]:
        """Yields each tile's footprints in the scene's order, whatever the size of a part."""
        parts, seams = self._plan.parts, Seams(self._plan.method.pixel_m)
        for _, row in groupby(range(len(parts)), key=lambda number: parts[number][0].top):
            tiles = [tile for number in row for tile in self._load(number)]
            for tile, found in sorted(tiles, key=lambda each: (each[0].top, each[0].left)):
                kept = self._plan.scene.area.keep(seams.resolve(found.unpack(), tile))
                self.preview.draw(kept)
                yield kept

    def _load(self, number: int) -> Iterator[tuple[Window, Packed]]:
        part = self._load_part(number)
        self.overview.add(part.overview)
        self.cost.add(part.cost)
        return zip(self._plan.parts[number], part.footprints, strict=True)


def assemble(plan: Plan, work: WorkFolder) -> SceneReport:
    """Stores the result and removes the work folder. A part that has gone is searched again."""
    merger = Merger(plan, partial(_load_or_search, plan, work))
    grid, cost, given = plan.scene.grid, plan.cost, plan.unchecked
    origin = Provenance(
        source_id=given.source.id, result_id=plan.result_id, taken=given.when.moment
    )
    if len(plan.parts) > 1:  # a large scene's assembly needs the room, and can spare the time
        plan.method.release()
        release_freed()
    with _scratch() as scratch:
        with cost.timing("write"):
            rows = footprint_rows(merger.footprints(), origin, grid)
            confidences = write_footprints(rows, scratch, grid.crosses_antimeridian)
            cloud = find_cloud(merger.overview, grid.pixel_m, plan.scene.pixels.dtype)
            cloud &= ~merger.preview.roofs
            merger.preview.save(scratch / FILES["preview"], cloud)
            projection = write_georeferencing(
                scratch / FILES["georeferencing"], grid.placement, merger.overview
            )
        findings = _findings(plan, merger.overview, cloud, sum(confidences))
        with cost.timing("upload"):
            item = _upload(plan, findings, projection, scratch)
            work.remove()
    merger.cost.add(cost)
    return SceneReport(
        item=item,
        reused=False,
        stage_seconds=merger.cost.seconds,
        bytes_read=merger.cost.bytes_read,
        confidences=confidences,
    )


def reuse_result(plan: Plan, work: WorkFolder) -> SceneReport | None:
    """Returns the result of earlier work, if all of it is still there."""
    if not (item := _folder(plan).reuse()):
        return None
    work.remove()  # its assembly may have been cut short
    cost = plan.cost
    return SceneReport(
        item=item, reused=True, stage_seconds=cost.seconds, bytes_read=cost.bytes_read
    )


def _load_or_search(plan: Plan, work: WorkFolder, number: int) -> Part:
    if part := work.load(number):
        return part
    search_parts(plan, [number], (found := dict[int, Part]()).__setitem__)
    return found[number]


def _findings(plan: Plan, overview: Overview, cloud: Mask, building_count: int) -> result.Findings:
    scene = plan.scene
    geometry, bbox = scene_outline(scene.area.outline, scene.grid.to_lonlat)
    valid, clouded = overview.valid.sum(dtype=float), overview.valid[cloud].sum(dtype=float)
    searched, unusable = valid - clouded, clouded + overview.fill.sum(dtype=float)
    doubts = {"no_valid_pixels": not valid, "mostly_unusable": valid and unusable > searched}
    threshold = plan.settings.min_confidence
    km2_a_pixel = scene.grid.pixel_m**2 / 1e6
    return result.Findings(
        geometry=geometry,
        bbox=bbox,
        method=plan.settings.method,
        model=model_digest(plan.settings),
        min_confidence=plan.method.min_confidence if threshold is None else threshold,
        building_count=building_count,
        area_km2=round(float(searched) * km2_a_pixel, 4),
        unusable_km2=round(float(unusable) * km2_a_pixel, 4),
        warnings=sorted({*plan.metadata.warnings, *scene.warnings, *filter(doubts.get, doubts)}),
    )


def _folder(plan: Plan) -> ResultFolder:
    return ResultFolder(plan.output, plan.result_id, plan.settings)


def _upload(plan: Plan, findings: result.Findings, projection: Json, scratch: Path) -> Json:
    folder = _folder(plan)
    assets = {
        key: folder.put_asset(key, scratch / file, projection if key == "preview" else {})
        for key, file in FILES.items()
    }
    item = result.result_item(folder.address, plan.metadata, findings, assets)
    folder.put_item(item)
    return item


@contextmanager
def _scratch() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="rooftrace-") as folder:
            yield Path(folder)
    except OSError as error:
        raise TransientError("scratch_space", f"cannot write a scratch file: {error}") from None
