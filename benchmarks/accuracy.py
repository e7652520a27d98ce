"""The default method on the labelled scenes: ablations, calibration and corners."""

import argparse
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from detector import Footprint
from detector.fused import SHIPPED_MODEL
from detector.fused.model import candidates, load_model
from detector.fused.scorer import CUES
from detector.scan.search import Search
from detector.scores import Tally, matches
from detector.types import Mask, Method, Tile
from worker.labelled.evaluation import mean_scores, open_labelled, place_of, scene_folders
from worker.settings.pipeline import PipelineSettings

SCENES = Path(__file__).resolve().parents[2] / "shared/imagery/eval"


def unscreened(
    search: Search, *, path: Path = SHIPPED_MODEL, square: bool = True, scored: bool = True
) -> Search:
    """Without the scorer, every candidate is kept, ranked by its roof logits."""
    model = load_model(path)

    def find(tile: Tile) -> list[Footprint]:
        logits = model.network.infer(tile.grey, tile.shadow_azimuth)
        polygons, cues = candidates(tile, logits, square=square)
        chance = (
            model.scorer.confidence(cues) if scored else cues[:, CUES.index("roof_probability")]
        )
        return list(map(Footprint, polygons, chance))

    return replace(
        search, method=Method(find=find, min_confidence=search.method.min_confidence * scored)
    )


def _opposite_sun(search: Search) -> Search:
    return replace(search, sun=search.sun and replace(search.sun, azimuth=search.sun.azimuth + 180))


Variant = Callable[[Search], Search]
VARIANTS: dict[str, Variant] = {
    "as shipped": lambda search: search,
    "no sun": lambda search: replace(search, sun=None),
    "opposite sun": _opposite_sun,
    "no scorer": partial(unscreened, scored=False),
    "no squaring": partial(unscreened, square=False),
}


class Run:
    """One variant over all the scenes."""

    def __init__(self, root: Path, variant: Variant = VARIANTS["as shipped"]) -> None:
        self.places: dict[str, Tally] = defaultdict(Tally)
        self.found: dict[str, list[Footprint]] = {}
        self.right: dict[str, Mask] = {}
        for folder in scene_folders(root):
            with open_labelled(folder, PipelineSettings()) as scene:
                found = scene.footprints(variant(scene.plan.search()))
                self.places[place_of(folder)] += scene.score(found)
                self.found[folder.name] = found
                self.right[folder.name] = matches(
                    found, scene.truth, unit_m=scene.plan.method.pixel_m
                )
        self.footprints = [each for found in self.found.values() for each in found]
        self.mean = mean_scores(self.places)

    def calibration(self) -> list[tuple[int, int, float, float]]:
        """For each fifth in use: its number, count, mean confidence and share right."""
        confidence = np.array([each.confidence for each in self.footprints])
        right = np.concatenate(list(self.right.values()))
        fifths = np.minimum(confidence * 5, 4).astype(int)
        members = ((int(fifth), fifths == fifth) for fifth in np.unique(fifths))
        return [
            (n, int(its.sum()), confidence[its].mean(), right[its].mean()) for n, its in members
        ]

    def median_corners(self) -> float:
        shells = [each.polygon.exterior for each in self.footprints]
        return float(np.median(shapely.get_num_coordinates(shells) - 1))

    def short_edged_share(self, scene: str, shortest_px: float = 3) -> float:
        """The share of a scene's footprints that have an edge under 1.5 m."""
        rings = (shapely.get_coordinates(each.polygon.exterior) for each in self.found[scene])
        edges = (np.hypot(*np.diff(ring, axis=0).T) for ring in rings)
        return float(np.mean([lengths.min() < shortest_px for lengths in edges]))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks accuracy", description=__doc__)
    parser.add_argument("scenes", nargs="?", type=Path, default=SCENES)
    root = parser.parse_args().scenes
    runs = {name: Run(root, variant) for name, variant in VARIANTS.items()}
    shipped = runs["as shipped"]
    places = [place for place, score in shipped.places.items() if score.truth]
    print(f"| variant | F1 | area IoU | corners | {' | '.join(places)} |")
    for variant, run in runs.items():
        by_place = " | ".join(f"{run.places[place].f1:.3f}" for place in places)
        means = f"{run.mean['f1']:.3f} | {run.mean['area_quality']:.3f}"
        print(f"| {variant} | {means} | {run.median_corners():.0f} | {by_place} |")
    print("\n| confidence | footprints | mean confidence | share that match |")
    for fifth, count, stated, right in shipped.calibration():
        print(f"| {fifth / 5} to {(fifth + 1) / 5} | {count} | {stated:.2f} | {right:.2f} |")
