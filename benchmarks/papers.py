"""The papers' own figures on rendered towns, and Jin and Davis's table of detectors redone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from benchmarks.reference import towns
from detector import dmp
from detector.arrays import ArrayPixels
from detector.classical.candidates import Candidates, footprints
from detector.scan import scan
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.scores import Tally
from detector.types import Footprint, Method, Tile
from worker.common.errors import SkipError
from worker.labelled import evaluation
from worker.settings import load_settings

EVAL = Path(__file__).resolve().parents[2] / "shared/imagery/eval"
SEED = 5000
"""Other towns than those of the tests, and than those that the parameters were chosen on."""
DETECTORS = ("structural", "contextual", "spectral")
COMBINATIONS = [names for count in (1, 2, 3) for names in combinations(DETECTORS, count)]


def main() -> None:
    print("Rendered towns: all together, then the worst sun or street direction")
    _report("igv", _igv(), "detection_percentage", "branch_factor", "f1")
    _report("dmp", _mixed("dmp", towns.HOUSES_M, 0), "area_detection", "area_quality", "f1")
    _report("hough", _mixed("hough", towns.HALLS_M, 300), "recall", "precision")
    _table("rendered towns", _rendered_combinations())
    if EVAL.is_dir():
        _table("real places with a sun, mean", _real_combinations())


def _igv() -> Iterator[Tally]:
    for sun in towns.EIGHT_SUNS:
        pair = towns.even_towns(sun, SEED)
        yield sum((towns.score(towns.find("igv", town, sun), town) for town in pair), Tally())


def _mixed(method: str, building_m: tuple[int, int], least_m2: float) -> Iterator[Tally]:
    for streets, sun in towns.STREETS_AND_SUNS:
        town = towns.mixed_town(streets, sun, building_m, SEED)
        yield towns.score(towns.find(method, town, sun), town, least_m2)


def _report(method: str, tallies: Iterable[Tally], *measures: str) -> None:
    cases = list(tallies)
    total = sum(cases, Tally())
    print(f"{method}, {total.truth} buildings")
    for name in measures:
        worst = (max if name == "branch_factor" else min)(getattr(each, name) for each in cases)
        print(f"  {name:22}{getattr(total, name):7.3f}{worst:7.3f}")


def _variants() -> Iterator[tuple[tuple[str, ...], Method]]:
    """`dmp` with each choice of detectors. For one scene: they share the work on its tiles."""
    done: dict[bytes, dict[str, Candidates]] = {}
    for names in COMBINATIONS:

        def find(tile: Tile, names: tuple[str, ...] = names) -> list[Footprint]:
            if (key := tile.grey.tobytes()) not in done:
                done[key] = dmp.detectors(tile)
            return footprints(Candidates.join([done[key][name] for name in names]), tile)

        yield names, replace(dmp.METHOD, find=find)


Table = dict[tuple[str, ...], dict[str, Tally]]
"""By combination, then by place."""


def _rendered_combinations() -> Table:
    table: Table = defaultdict(lambda: defaultdict(Tally))
    for streets, sun in towns.STREETS_AND_SUNS:
        town = towns.mixed_town(streets, sun, seed=SEED)
        picture = Picture(ArrayPixels.of(town.image))
        for names, method in _variants():
            found = scan(Search(picture=picture, method=method, sun=sun))
            table[names]["town"] += towns.score(found, town)
    return table


def _real_combinations() -> Table:
    table: Table = defaultdict(lambda: defaultdict(Tally))
    for folder in evaluation.scene_folders(EVAL):
        try:
            with evaluation.open_labelled(folder, load_settings(method="dmp")) as scene:
                for names, method in _variants():
                    found = scene.footprints(replace(scene.plan.search(), method=method))
                    table[names][evaluation.place_of(folder)] += scene.score(found)
        except SkipError:
            continue
    return table


def _table(title: str, table: Table) -> None:
    measures = ("area_branching", "area_miss", "area_detection", "area_quality", "f1")
    print(f"\n{title:40}" + "".join(f"{name.removeprefix('area_'):>11}" for name in measures))
    for names, places in table.items():
        means = evaluation.mean_scores(places)
        print(f"{' + '.join(names):40}" + "".join(f"{means[name]:11.3f}" for name in measures))
