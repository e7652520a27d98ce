"""Heights: their errors on painted and rendered buildings, and their sense on real houses."""

import argparse
from pathlib import Path

import numpy as np
import shapely

from benchmarks.known_heights import height_errors, painted_scenes, rendered_height_errors
from detector.scores import matches
from detector.training.data.chips import SHIPPED_PLACES, load_chips, split
from detector.types import Array
from worker.labelled.evaluation import open_labelled
from worker.settings.pipeline import PipelineSettings

IMAGERY = Path(__file__).resolve().parents[2] / "shared/imagery"
PLACES = ("eval/vegas", "eval/california", "eval/arkansas", "more-eval/oblique")
_SAME_HOUSE_DEGREES = 7e-5


def matched_houses(imagery: Path, place: str) -> Array:
    """Longitude, latitude and height (or NaN) of each footprint that matches a true building."""
    rows = []
    for folder in sorted(imagery.glob(f"{place}-*")):
        with open_labelled(folder, PipelineSettings()) as scene:
            found, grid = scene.footprints(), scene.plan.scene.grid
            centres = shapely.get_coordinates([each.polygon.centroid for each in found])
            heights = np.array([each.height_m for each in found], float)
            right = matches(found, scene.truth, unit_m=grid.pixel_m)
            rows.append(np.column_stack([grid.to_lonlat(centres), heights])[right])
    return np.concatenate(rows)


def differences(first: Array, second: Array) -> Array:
    """Metres between the heights that two scenes give to the same houses."""
    apart = np.linalg.norm(first[:, None, :2] - second[:, :2], axis=2)
    gaps = first[:, 2] - second[apart.argmin(axis=1), 2]
    return np.abs(gaps[(apart.min(axis=1) < _SAME_HOUSE_DEGREES) & np.isfinite(gaps)])


def _report_real(imagery: Path) -> None:
    print("| real houses | matched | with a height | 10th, 50th, 90th percentile (m) |")
    houses = {place: matched_houses(imagery, place) for place in PLACES}
    for place, (*_, heights) in ((place, rows.T) for place, rows in houses.items()):
        spread = np.nanpercentile(heights, [10, 50, 90]).round(1)
        print(f"| {place} | {len(heights)} | {np.isfinite(heights).mean():.0%} | {spread} |")
    gaps = differences(houses["eval/california"], houses["more-eval/oblique"])
    print(f"\n{len(gaps)} houses seen twice differ by a median of {np.median(gaps):.2f} m\n")


def _report_painted(imagery: Path) -> None:
    chips = split(load_chips(imagery / "train", SHIPPED_PLACES))[1]
    print("| painted | found | with a height | median error | median bias | over 25% off |")
    for name, count, tall in (("houses", 20, False), ("8 to 60 m", 120, True)):
        true, measured = height_errors(painted_scenes(chips, count, tall=tall)).T
        errors = (measured / true - 1)[np.isfinite(measured)]
        print(
            f"| {name} | {len(true)} | {len(errors) / len(true):.0%} "
            f"| {np.median(abs(errors)):.1%} | {np.median(errors):+.1%} "
            f"| {np.mean(abs(errors) > 0.25):.0%} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks heights", description=__doc__)
    parser.add_argument("imagery", nargs="?", type=Path, default=IMAGERY)
    imagery = parser.parse_args().imagery
    _report_real(imagery)
    _report_painted(imagery)
    errors = rendered_height_errors(30)
    print(
        f"\nrendered: {np.isfinite(errors).mean():.0%} of {len(errors)} buildings get a height; "
        f"median error {np.nanmedian(errors):.2f} m"
    )
