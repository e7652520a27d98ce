"""Assemble: from a scene's parts to its assets and its result Item."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from affine import Affine

from detector.scan.cloud import find_cloud
from detector.scan.overview import Overview
from detector.types import Mask
from worker.common.errors import TransientError
from worker.common.fields import Json
from worker.common.resources import release_freed
from worker.pipeline.merge import Merger
from worker.pipeline.method import model_digest
from worker.pipeline.plan import Plan
from worker.pipeline.result import Result
from worker.pipeline.work import WorkFolder
from worker.raster.grid import Grid
from worker.results import item as result
from worker.results.folder import ResultFolder
from worker.results.georeferencing import projection_fields, write_sidecar
from worker.results.shapes import scene_outline
from worker.results.writer import FILES, Labelling, write_products


def assemble(plan: Plan, work: WorkFolder) -> Result:
    """Stores the result and removes the work folder. A part that has gone is searched again."""
    merger, scene, cost = Merger(plan, work), plan.scene, plan.cost
    if len(plan.parts) > 1:  # a large scene's assembly needs the room, and can spare the time
        plan.method.release()
        release_freed()
    with _scratch() as scratch:
        with cost.timing("write"):
            confidences = write_products(merger.footprints(), _labelling(plan), scratch)
            cloud = find_cloud(merger.overview, scene.grid.pixel_m, scene.pixels.dtype)
            cloud &= ~merger.preview.roofs
            merger.preview.save(scratch / FILES["preview"], cloud)
            projection = _georeference(scene.grid, merger.overview, scratch)
        findings = _findings(plan, merger.overview, cloud, sum(confidences))
        with cost.timing("upload"):
            item = _upload(plan, findings, projection, scratch)
            work.remove()
    merger.cost.add(cost)
    return Result(
        item=item,
        reused=False,
        stage_seconds=merger.cost.seconds,
        bytes_read=merger.cost.bytes_read,
        confidences=confidences,
    )


def stored_result(plan: Plan, work: WorkFolder) -> Result | None:
    """The result of earlier work, if all of it is still there."""
    if not (item := _folder(plan).reuse()):
        return None
    work.remove()  # its assembly may have been cut short
    cost = plan.cost
    return Result(item=item, reused=True, stage_seconds=cost.seconds, bytes_read=cost.bytes_read)


def _labelling(plan: Plan) -> Labelling:
    return Labelling(
        source_id=plan.stated.source.id,
        result_id=plan.result_id,
        taken=plan.stated.when.moment,
        to_lonlat=plan.scene.grid.to_lonlat,
        at_antimeridian=bool(abs(plan.scene.grid.edge[:, 0]).max() > 180),
    )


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


def _georeference(grid: Grid, overview: Overview, scratch: Path) -> Json:
    """Writes the preview's sidecar, and gives its asset's fields."""
    crs, transform = grid.placement.crs, grid.placement.transform @ Affine.scale(overview.shrink)
    write_sidecar(scratch / FILES["georeferencing"], crs, transform)
    return projection_fields(crs, transform, overview.window.shape)


@contextmanager
def _scratch() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="rooftrace-") as folder:
            yield Path(folder)
    except OSError as error:
        raise TransientError("scratch_space", f"cannot write a scratch file: {error}") from None
