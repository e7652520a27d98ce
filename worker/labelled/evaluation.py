"""Scores against labelled scenes: folders named `<place>-<n>`, with item.json and truth.geojson."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import shapely

from detector.scan.search import Search
from detector.scores import Tally, tally
from detector.types import Footprint
from worker.common.errors import InvalidInputError, RooftraceError
from worker.common.fields import listed, mapping
from worker.inputs.stac import decode
from worker.pipeline import sources_in
from worker.pipeline.plan import Plan, open_plan
from worker.pipeline.steps import find_footprints
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access, Reader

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


def _truth(path: Path) -> list[shapely.Geometry]:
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
