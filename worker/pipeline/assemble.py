"""Assemble: from a scene's parts to its assets and its result Item."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from affine import Affine
from rasterio.crs import CRS

from detector.scan.cloud import find_cloud
from detector.scan.overview import Overview
from detector.types import Mask
from worker.errors import PassingError
from worker.pipeline.merge import Merger
from worker.pipeline.method import model_digest
from worker.pipeline.plan import Plan
from worker.pipeline.result import Result
from worker.pipeline.result_folder import ResultFolder
from worker.pipeline.work import WorkFolder
from worker.products.shapes import scene_outline
from worker.products.writer import FILES, Labelling, write_products
from worker.raster.grid import Grid
from worker.stac import result
from worker.stac.fields import Json


def assemble(plan: Plan, work: WorkFolder) -> Result:
    """Stores the result and removes the work folder. A part that has gone is searched again."""
    merger, scene, cost = Merger(plan, work), plan.scene, plan.cost
    with _scratch() as scratch:
        with cost.timing("write"):
            confidences = write_products(merger.footprints(), _labelling(plan), scratch)
            cloud = find_cloud(merger.overview, scene.grid.pixel_m, scene.pixels.dtype)
            cloud &= ~merger.preview.roofs
            merger.preview.save(scratch / FILES["preview"], cloud)
        findings = _findings(plan, merger.overview, cloud, sum(confidences))
        with cost.timing("upload"):
            item = _upload(plan, findings, _projection(scene.grid, merger.overview), scratch)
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
    if not (item := ResultFolder(plan.output, plan.result_id).stored()):
        return None
    work.remove()  # its assembly may have been cut short
    cost = plan.cost
    return Result(item=item, reused=True, stage_seconds=cost.seconds, bytes_read=cost.bytes_read)


def _labelling(plan: Plan) -> Labelling:
    return Labelling(
        id_prefix=plan.result_id[-12:],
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
    km2_a_pixel = scene.grid.pixel_m**2 / 1e6
    return result.Findings(
        geometry=geometry,
        bbox=bbox,
        method=plan.settings.method,
        model=model_digest(plan.settings),
        building_count=building_count,
        area_km2=round(float(searched) * km2_a_pixel, 4),
        unusable_km2=round(float(unusable) * km2_a_pixel, 4),
        warnings=sorted({*plan.metadata.warnings, *scene.warnings, *filter(doubts.get, doubts)}),
    )


def _upload(plan: Plan, findings: result.Findings, projection: Json, scratch: Path) -> Json:
    folder = ResultFolder(plan.output, plan.result_id)
    assets = {
        key: folder.put_asset(key, scratch / file, projection if key == "preview" else {})
        for key, file in FILES.items()
    }
    item = result.result_item(plan.result_id, folder.item_href, plan.metadata, findings, assets)
    folder.put_item(item)
    return item


def _projection(grid: Grid, overview: Overview) -> Json:
    """Where the preview's pixels lie, so that it can be laid on a map."""
    crs = CRS.from_user_input(grid.placement.crs)
    code = crs.to_epsg(confidence_threshold=90)
    transform = grid.placement.transform @ Affine.scale(overview.shrink)
    named = {"proj:code": code and f"EPSG:{code}"}
    if not code and len(wkt := crs.to_wkt(version="WKT2_2019")) < 2000:
        named["proj:wkt2"] = wkt
    shape = list(overview.window.shape)
    return named | {"proj:shape": shape, "proj:transform": list(transform[:6])}


@contextmanager
def _scratch() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="rooftrace-") as folder:
            yield Path(folder)
    except OSError as error:
        raise PassingError("scratch_space", f"cannot write a scratch file: {error}") from None
