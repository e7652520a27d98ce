"""How often `compare` is right on real imagery: after a fire, with no change, and made changes."""

import argparse
import json
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import pyarrow as pa
import rasterio
import shapely
from rasterio.features import rasterize
from rasterio.warp import transform_geom

from detector.scores import Tally, tally
from detector.types import Array, Footprint
from worker.common.fields import Json
from worker.compare.sides import Pass
from worker.compare.steps import find_changes
from worker.compare.stored import count_changes
from worker.inputs.sources import find_one_source
from worker.labelled.changes import ChangeTally, score_pair
from worker.results.columns import shapes_of
from worker.results.footprints import read_table
from worker.settings import Settings, load_settings

IMAGERY = Path(__file__).resolve().parents[2] / "shared/imagery"
_SURE_CONFIDENCE, _HOUSE_M2 = 0.7, (80, 500)
_MADE_A_SITE = 3


def fire(settings: Settings, step: int = 1) -> dict[str, ChangeTally]:
    """Scores the pairs of Santa Rosa, or every `step`th, from pictures and from true outlines."""
    total = {"pictures": ChangeTally(), "outlines": ChangeTally()}
    for folder in sorted(IMAGERY.glob("pairs/*.before"))[::step]:
        for name, each in score_pair(folder, settings).items():
            total[name] += each
    return total


def unchanged(settings: Settings, years: tuple[int, int], step: int = 1) -> Counter[str]:
    """Counts the verdicts between two years of Palm Springs, where little changed."""
    counts = Counter[str]()
    for earlier, later in list(_sites(years))[::step]:
        rows = find_changes([_pass(earlier, settings)], _pass(later, settings), settings)
        counts.update(count_changes(rows))
    return counts


def oblique(settings: Settings) -> Counter[str]:
    """Counts the verdicts between two views of one town, three weeks apart."""
    earlier, later = (
        _pass(IMAGERY / name / "item.json", settings)
        for name in ("eval/california-0", "more-eval/oblique-0")
    )
    return Counter(count_changes(find_changes([earlier], later, settings)))


def made(settings: Settings, folder: Path, step: int = 1) -> dict[str, Tally]:
    """Pastes houses onto Palm Springs in 2020 and paints others out, and compares it with 2018."""
    rng, scores = np.random.default_rng(0), {"new": Tally(), "gone": Tally()}
    sites = list(_sites((2018, 2020)))[::step]
    for (earlier, later), (_, donor) in zip(sites, [*sites[1:], sites[0]], strict=True):
        before = _pass(earlier, settings)
        with rasterio.open(later["assets"]["pan"]["href"]) as raster:
            image, profile = raster.read(1), raster.profile
        theirs, ours = (_roofs(each, settings, profile) for each in (earlier, later))
        taken = _mask([*theirs[0], *ours[0]], image.shape, 3)
        lasting = [
            each
            for each in ours[1]
            if any((each & one).area > 0.6 * each.area for one in theirs[1])
        ]
        gone = list(rng.permutation(lasting)[:_MADE_A_SITE])
        image = _painted_out(rng, image, gone)
        new = list(_paste(rng, image, taken, donor, settings))
        with rasterio.open(path := folder / f"{later['id']}.tif", "w", **profile) as raster:
            raster.write(image, 1)
        edited = later | {"assets": {"pan": later["assets"]["pan"] | {"href": str(path)}}}
        rows = find_changes([before], _pass(edited, settings), settings)
        for change, truth in (("new", new), ("gone", gone)):
            called = rows.filter(pa.array(rows["change"].to_numpy() == change))
            found = [Footprint(each, 1) for each in _in_pixels(shapes_of(called), profile)]
            scores[change] += tally(found, truth, unit_m=profile["transform"].a)
    return scores


def _sites(years: tuple[int, int]) -> Iterator[tuple[Json, Json]]:
    items = {}
    for item in map(json.loads, (IMAGERY / "repeat/items.ndjson").read_text().splitlines()):
        (asset,) = item["assets"].values()
        name = Path(asset["href"]).name
        pan = asset | {"href": str(IMAGERY / "repeat" / name)}
        items[name] = item | {"assets": {"pan": pan}}
    for name in sorted(items):
        if name.startswith("palm_springs") and f".{years[0]}." in name:
            yield items[name], items[name.replace(f".{years[0]}.", f".{years[1]}.")]


def _pass(item: Json | Path, settings: Settings) -> Pass:
    return Pass.of_source(find_one_source(item, settings), settings).detected(settings)


def _roofs(item: Json, settings: Settings, profile: Json) -> tuple[Array, Array]:
    """A scene's footprints in a raster's pixels, and those that are surely whole houses."""
    result = _pass(item, settings).result
    assert result
    rows = read_table(result)
    roofs, areas = _in_pixels(shapes_of(rows), profile), rows["area_m2"].to_numpy()
    is_house = (areas > _HOUSE_M2[0]) & (areas < _HOUSE_M2[1]) & ~rows["cut_by_edge"].to_numpy()
    return roofs, roofs[is_house & (rows["confidence"].to_numpy() > _SURE_CONFIDENCE)]


def _in_pixels(shapes: Array, profile: Json) -> Array:
    placed = (transform_geom("EPSG:4326", profile["crs"], each) for each in shapes)
    matrix = (~profile["transform"]).to_shapely()
    moved = [shapely.affinity.affine_transform(shapely.geometry.shape(s), matrix) for s in placed]
    return np.array(moved, object)


def _mask(shapes: list[shapely.Polygon], shape: tuple[int, ...], margin_px: float) -> Array:
    if not shapes:
        return np.zeros(shape, np.uint8)
    return rasterize([each.buffer(margin_px) for each in shapes], shape, dtype=np.uint8)


def _painted_out(rng: np.random.Generator, image: Array, roofs: list[shapely.Polygon]) -> Array:
    """Fills each roof and its shadow from the ground round it, and adds some grain."""
    plots = _mask(roofs, image.shape, 5)
    filled = cv2.inpaint(image, plots, 5, cv2.INPAINT_TELEA)
    grain = cv2.GaussianBlur(rng.normal(0, 8, image.shape), (0, 0), 1)
    return np.clip(filled + plots * grain, 1, 255).astype(image.dtype)


def _paste(
    rng: np.random.Generator, image: Array, taken: Array, donor: Json, settings: Settings
) -> Iterator[shapely.Polygon]:
    """Pastes another site's houses, with a rim of their ground, where no building stands."""
    with rasterio.open(donor["assets"]["pan"]["href"]) as raster:
        source, (_, houses) = raster.read(1), _roofs(donor, settings, raster.profile)
    frame = shapely.box(6, 6, image.shape[1] - 6, image.shape[0] - 6)
    for house in rng.permutation(houses)[:_MADE_A_SITE]:
        for x, y in rng.integers(-len(image), len(image), (200, 2)).tolist():
            placed = shapely.affinity.translate(house, x, y)
            if frame.contains(placed) and not (taken & _mask([placed], image.shape, 1)).any():
                plot = _mask([placed], image.shape, 4)
                opacity = cv2.GaussianBlur(plot.astype(float), (0, 0), 1)
                image[:] = image + opacity * (np.roll(source, (y, x), (0, 1)) - image.astype(float))
                taken |= plot
                yield placed
                break


def _shares(counts: Counter[str]) -> str:
    total = counts.total()
    changed, unseen = (counts["new"] + counts["gone"]) / total, counts["unseen"] / total
    return f"of {total:,} buildings, {changed:.1%} are called new or gone and {unseen:.1%} unseen"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks changes", description=__doc__)
    parser.add_argument("--out", help="keep the detections here, for the next run")
    with tempfile.TemporaryDirectory() as folder:
        settings = load_settings(output_url=parser.parse_args().out or folder)
        for name, each in fire(settings).items():
            print(f"Santa Rosa, from {name}:", {k: round(v, 3) for k, v in each.scores.items()})
        print("California, from two sides:", _shares(oblique(settings)))
        print("Palm Springs, from 2018 to 2020:", _shares(unchanged(settings, (2018, 2020))))
        for change, score in made(settings, Path(folder)).items():
            parts = f"precision {score.precision:.3f}, recall {score.recall:.3f}"
            print(f"Palm Springs, {score.truth} made {change}: F1 {score.f1:.3f} ({parts})")
