"""The last step: joins a scene's parts, and stores its assets and its result Item."""

import gc
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path

from detector.scan.cloud import find_cloud
from detector.scan.overview import Overview
from detector.scan.quality import Quality
from detector.scan.seams import resolve_seams
from detector.scan.tiling import Window
from detector.types import Footprint, Mask
from worker.common.errors import TransientError
from worker.common.fields import Json
from worker.common.resources import collector_paused, release_freed, scratch_fault
from worker.pipeline.ground import Imagery, SearchedGround
from worker.pipeline.parts import Packed, Part, WorkFolder
from worker.pipeline.plan import Plan, model_digest
from worker.pipeline.report import Cost, SceneReport
from worker.pipeline.search import search_parts
from worker.results import item as result
from worker.results.columns import Provenance
from worker.results.coverage import write_coverage
from worker.results.folder import ResultFolder
from worker.results.item import FILES
from worker.results.preview import Preview, shrink_for, write_georeferencing
from worker.results.shapes import FootprintArrays, footprint_rows, scene_outline
from worker.results.writers import write_footprints

_BATCH_ROWS = 2000


class Merger:
    """Joins parts, one row of them at a time. Its public attributes grow as it goes."""

    def __init__(self, plan: Plan, load: Callable[[int], Part]) -> None:
        self._plan, self._load_part = plan, load
        self.overview = Overview.empty(plan.scene.window, shrink_for(plan.scene.window))
        self.preview = Preview(self.overview)
        self.imagery: list[Imagery] = []
        self.quality = Quality()
        self.cost = Cost()

    def footprints(self) -> Iterator[list[Footprint]]:
        """Yields batches of footprints in the scene's order, whatever the size of a part."""
        for batch in resolve_seams(self._tiles(), self._plan.method.pixel_m):
            kept = self._plan.scene.area.keep(batch)
            self.preview.draw(kept)
            yield kept

    def _tiles(self) -> Iterator[tuple[Window, list[Footprint]]]:
        parts = self._plan.parts
        for _, row in groupby(range(len(parts)), key=lambda number: parts[number][0].top):
            tiles = [tile for number in row for tile in self._load(number)]
            for tile, found in sorted(tiles, key=lambda each: (each[0].top, each[0].left)):
                yield tile, found.unpack()

    def _load(self, number: int) -> Iterator[tuple[Window, Packed]]:
        part = self._load_part(number)
        self.overview.add(part.overview)
        self.imagery.append(part.imagery)
        self.quality += part.quality
        self.cost.add(part.cost)
        return zip(self._plan.parts[number], part.footprints, strict=True)


def assemble(plan: Plan, work: WorkFolder) -> SceneReport:
    """Stores the result and removes the work folder. A part that has gone is searched again."""
    merger, cost = Merger(plan, partial(_load_or_search, plan, work)), plan.cost
    if len(plan.parts) > 1:  # a large scene's assembly needs the room, and can spare the time
        plan.method.release()
        release_freed()
    with scratch_folder() as scratch, collector_paused():
        with cost.timing("write"), _spooled(merger.footprints(), scratch) as footprints:
            scene, overview = plan.scene, merger.overview
            cloud = find_cloud(overview, scene.grid.pixel_m, scene.pixels.dtype)
            cloud &= ~merger.preview.roofs
            ground = SearchedGround(scene, Imagery.joined(merger.imagery), cloud, overview.shrink)
            rows = footprint_rows(footprints, _provenance(plan), scene.grid, ground.reach_edge)
            confidences = write_footprints(rows, scratch, scene.grid.crosses_antimeridian)
            write_coverage(scratch / FILES["coverage"], ground.coverage())
            merger.preview.save(scratch / FILES["preview"], cloud)
            sidecar = scratch / FILES["georeferencing"]
            projection = write_georeferencing(sidecar, scene.grid.placement, overview)
        findings = _findings(plan, merger, cloud, sum(confidences))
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
    gc.collect()  # the collector is paused
    return found[number]


@contextmanager
def _spooled(
    batches: Iterable[list[Footprint]], scratch: Path
) -> Iterator[Iterator[FootprintArrays]]:
    """Takes all the footprints into a file, and gives them back in batches of one size.

    No row can be written before the last part has been merged, since only then is the cloud known.
    """
    with tempfile.TemporaryFile(dir=scratch) as file:
        count, footprints = 0, chain.from_iterable(batches)
        while batch := list(islice(footprints, _BATCH_ROWS)):
            pickle.dump(Packed.of(batch), file)
            count += 1
        file.seek(0)
        yield (pickle.load(file).arrays() for _ in range(count))


def _provenance(plan: Plan) -> Provenance:
    given = plan.unchecked
    return Provenance(source_id=given.source.id, result_id=plan.result_id, taken=given.when.moment)


def _findings(plan: Plan, merger: Merger, cloud: Mask, building_count: int) -> result.Findings:
    scene, overview = plan.scene, merger.overview
    geometry, bbox = scene_outline(scene.area.outline, scene.grid.to_lonlat)
    valid, clouded = overview.valid.sum(dtype=float), overview.valid[cloud].sum(dtype=float)
    searched, unusable = valid - clouded, clouded + overview.fill.sum(dtype=float)
    doubts = {
        "no_valid_pixels": not valid,
        "mostly_unusable": valid and unusable > searched,
        "poor_image": merger.quality.is_poor,
    }
    threshold = plan.settings.min_confidence
    km2_a_pixel = scene.grid.pixel_m**2 / 1e6
    return result.Findings(
        geometry=geometry,
        bbox=bbox,
        method=plan.settings.method,
        model=model_digest(plan.settings),
        min_confidence=plan.method.min_confidence if threshold is None else threshold,
        gsd=round(scene.source_pixel_m, 2),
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
    if first_created := folder.first_created():
        item["properties"]["rooftrace:first_created"] = first_created
    folder.put_item(item)
    return item


@contextmanager
def scratch_folder() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="rooftrace-") as folder:
            yield Path(folder)
    except OSError as error:
        raise TransientError("scratch_space", scratch_fault(error)) from None
