"""Scores a method against true buildings.

They come from a layer of labels, or from folders named `<place>-<n>` that each hold an item.json
and a truth.geojson.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from statistics import fmean

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.outline.overlaps import polygons_of
from detector.scan.search import Search
from detector.scan.tiling import cover
from detector.scores import Tally, tally
from detector.types import Array, Footprint
from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.common.fields import listed, mapping
from worker.inputs.stac import decode
from worker.labelled.truth import LabelLayers, centred_in, centres
from worker.pipeline import sources_in
from worker.pipeline.plan import Plan, open_plan
from worker.pipeline.steps import find_footprints
from worker.raster.area import Area
from worker.raster.scene import Scene
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access, Reader

_READ_PX = 2048
MEASURES = (
    "f1",
    "precision",
    "recall",
    "detection_percentage",
    "branch_factor",
    "area_detection",
    "area_quality",
    "area_branching",
    "area_miss",
)


@dataclass
class LabelledScene:
    plan: Plan
    truth: list[shapely.Polygon]
    """In the pixels of the scene's grid."""
    _imagery_m2: float = 0
    """Measured by the last search."""

    def footprints(self, search: Search | None = None) -> list[Footprint]:
        """Returns those that the pipeline would publish, unless another search is given."""
        found, self._imagery_m2 = find_footprints(self.plan, search)
        return found

    def score(self, found: list[Footprint] | None = None) -> Tally:
        """Scores what `footprints` has given, or else searches the scene first."""
        found = self.footprints() if found is None else found
        score = tally(found, self.truth, unit_m=self.plan.scene.grid.pixel_m)
        return replace(score, searched_area=self._imagery_m2)


def scene_folders(root: Path) -> list[Path]:
    """The labelled scenes in a folder, which may itself be one."""
    return [each for each in (root, *sorted(root.iterdir())) if (each / "truth.geojson").is_file()]


def place_of(folder: Path) -> str:
    place, _, number = folder.name.rpartition("-")
    return place if place and number.isdigit() else folder.name


@contextmanager
def open_labelled(folder: Path, settings: PipelineSettings) -> Iterator[LabelledScene]:
    """Opened as the pipeline opens any item, so the scores are those of its results."""
    access, href = Access.for_labelled_scenes(settings), str(folder.absolute() / "item.json")
    source = next(sources_in(Reader(settings, access).document(href), settings, access, base=href))
    if isinstance(source, RooftraceError):
        raise source
    with open_plan(source, settings) as plan:
        truth = shapely.transform(_truth(folder / "truth.geojson"), plan.scene.grid.to_pixels)
        kept = plan.scene.area.keep([Footprint(polygon, 1) for polygon in truth])
        yield LabelledScene(plan, [each.polygon for each in kept])


def score_on_labels(plan: Plan, labels: LabelLayers) -> Tally:
    """Scores a scene on the labels that lie on its imagery, and inside their area, if any."""
    scene = plan.scene
    buildings, area = labels.on(scene.grid, scene.window)
    ground = scene.area.outline if area is None else scene.area.outline & area
    pieces = shapely.intersection(buildings, scene.pixels.outline)
    pieces = pieces[shapely.area(pieces) > 0]
    truth, imagery_px = _on_imagery(scene, pieces[centred_in(ground, pieces)], ground)
    if not (len(truth) if area is None else imagery_px):
        raise SkipError("no_labels", "none of its imagery is labelled")
    found = find_footprints(plan)[0]
    found = list(compress(found, centred_in(ground, polygons_of(found))))
    score = tally(found, list(truth), unit_m=scene.grid.pixel_m)
    return replace(score, searched_area=imagery_px * scene.grid.pixel_m**2)


def _on_imagery(scene: Scene, buildings: Array, ground: BaseGeometry) -> tuple[Array, int]:
    """The buildings whose centres are not nodata, and the pixels of the ground that are not."""
    points, is_seen, count = centres(buildings).astype(int), np.zeros(len(buildings), bool), 0
    wanted = Area(scene.pixels.outline, ground)
    for tile in cover(scene.window, _READ_PX):
        if ground.intersects(shapely.box(*tile)):
            valid, inside = scene.pixels.read(*tile.slices).valid, wanted.mask(tile)
            count += int(np.count_nonzero(valid if inside is None else valid & inside))
            here = np.all((points >= tile[:2]) & (points < tile[2:]), axis=1)
            x, y = (points[here] - tile.origin).T
            is_seen[here] = valid[y, x]
    return buildings[is_seen], count


def mean_scores(places: dict[str, Tally]) -> dict[str, float]:
    """The plain mean of each measure over the places that have buildings."""
    built = [each for each in places.values() if each.truth]
    return {name: fmean(getattr(each, name) for each in built) for name in MEASURES if built}


def size_scores(score: Tally) -> dict[str, float | None]:
    """Recall by size, or None for a size that no true building has, and false buildings a km2."""
    recalls = {
        f"recall_{size}": getattr(score, f"recall_{size}")
        if getattr(score, f"truth_{size}")
        else None
        for size in ("small", "medium", "large")
    }
    return recalls | {"false_per_km2": score.false_per_km2}


def _truth(path: Path) -> list[BaseGeometry]:
    try:
        collection = mapping(decode.parse(decode.as_text(path.read_bytes())))
        geometries = (mapping(each).get("geometry") for each in listed(collection["features"]))
        shapes = [shapely.from_geojson(json.dumps(each)) for each in geometries if each]
    except (OSError, KeyError, InvalidInputError, shapely.errors.ShapelyError) as error:
        detail = f"{path} is not a GeoJSON FeatureCollection: {error}"
        raise InvalidInputError("invalid_item", detail) from None
    if shapes and not shapely.box(-360, -90, 360, 90).covers(
        shapely.box(*shapely.total_bounds(shapes))
    ):
        raise InvalidInputError("invalid_item", f"{path} is not in longitude and latitude")
    return shapes
