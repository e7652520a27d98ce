"""`rooftrace evaluate`: scores on labelled scenes."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from worker.cli.options import (
    AreaOption,
    CrsOption,
    MethodOption,
    MinConfidenceOption,
    SunAzimuthOption,
)
from worker.cli.terminal import exit_on_error, report_error, say
from worker.common.errors import RooftraceError
from worker.inputs.arguments import BadArgumentError, Overrides
from worker.inputs.sources import find_all_sources
from worker.settings import Settings, load_settings

if TYPE_CHECKING:
    from detector.scores import Tally

_Outcomes: TypeAlias = "Iterator[tuple[str, Tally | RooftraceError]]"
"""For each scene: its place and its score, or else its name and why it has none."""
_MOST_UNLABELLED_SHARE = 0.3
_HEADINGS = {
    "truth": "true",
    "found": "found",
    "f1": "F1",
    "precision": "prec.",
    "recall": "recall",
    "detection_percentage": "detect.",
    "branch_factor": "branch",
    "area_detection": "a.det.",
    "area_quality": "a.IoU",
    "area_branching": "a.bra.",
    "area_miss": "a.miss",
}
_SIZE_HEADINGS = {
    "recall_small": "small",
    "recall_medium": "medium",
    "recall_large": "large",
    "false_per_km2": "false",
}
_CHANGE_HEADINGS = {
    "destroyed": "destr.",
    "standing": "stand.",
    "f1": "F1",
    "precision": "prec.",
    "recall": "recall",
    "false_gone": "false",
}
_CHANGE_LEGEND = """
How well `compare` finds destroyed buildings, from both pictures, and from the true outlines and the
later picture.  false: the share of standing buildings that are called gone."""
_LEGEND = """
F1, prec., recall: SpaceNet's, at IoU over 0.5.  detect., branch: Chaudhuri's detection percentage
and branch factor.  a.*: Jin and Davis's area detection, quality, branching and miss factors.
All are fractions.
"""
_SIZE_LEGEND = """
small, medium, large: recall of the buildings under 60 m2, of 60 to 400 m2, and over 400 m2.
false: footprints that overlap no true building, for each km2 of imagery."""


def evaluate(
    scenes: Annotated[
        list[str],
        typer.Argument(
            metavar="DIR | IMAGERY...",
            help="A folder of folders named PLACE-N, each with item.json and truth.geojson. "
            "With --labels, whatever `detect` takes.",
        ),
    ],
    labels: Annotated[
        str | None, typer.Option(metavar="FILE", help="The true buildings, as `train` takes them.")
    ] = None,
    area: AreaOption = None,
    method: MethodOption = None,
    min_confidence: MinConfidenceOption = None,
    sun_azimuth: SunAzimuthOption = None,
    crs: CrsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Score a method on labelled scenes, by place, and `compare` on labelled pairs."""
    from detector.scores import Tally
    from worker.labelled import evaluation

    settings = load_settings(method=method, min_confidence=min_confidence)
    if labels:
        overrides = Overrides.parse(sun_azimuth, crs=crs)
        outcomes = _score_imagery(scenes, labels, area, overrides, settings)
    elif (area, sun_azimuth, crs) == (None, None, None):
        outcomes = _score_folders(scenes, settings)
    else:
        raise BadArgumentError("labels", "`area`, `sun_azimuth` and `crs` need it")
    places: dict[str, Tally] = defaultdict(Tally)
    left_out: dict[str, dict[str, str]] = {"skipped": {}, "failed": {}}
    with exit_on_error():
        for name, outcome in outcomes:
            if isinstance(outcome, RooftraceError):
                left_out[report_error(name, outcome)][name] = outcome.reason
            else:
                places[name] += outcome
    scores = {
        place: {name: round(getattr(tally, name), 4) for name in ("matched", *_HEADINGS)}
        for place, tally in places.items()
    }
    mean = {name: round(value, 4) for name, value in evaluation.mean_scores(places).items()}
    sizes = {place: _rounded(evaluation.size_scores(tally)) for place, tally in places.items()}
    pooled = _rounded(evaluation.size_scores(sum(places.values(), Tally())))
    changes = {} if labels else _score_pairs(Path(scenes[0]), settings, left_out)
    if as_json:
        both = {place: scores[place] | sizes[place] for place in places}
        report = {"method": settings.method, "places": both, "mean": mean, "pooled": pooled}
        print(json.dumps(report | {"changes": changes} | left_out, indent=2))
    else:
        print(_table(scores | {"mean": mean}, _HEADINGS), _LEGEND, sep="\n")
        print(_table(sizes | {"pooled": pooled}, _SIZE_HEADINGS), _SIZE_LEGEND, sep="\n")
        if changes:
            rows = {
                f"{place}, {way}": row for place in changes for way, row in changes[place].items()
            }
            print("", _table(rows, _CHANGE_HEADINGS), _CHANGE_LEGEND, sep="\n")
    raise typer.Exit(1 if left_out["failed"] or (labels and not places) else 0)


def _score_folders(named: list[str], settings: Settings) -> _Outcomes:
    from worker.labelled import evaluation

    if len(named) > 1 or not Path(named[0]).is_dir():
        raise typer.BadParameter("name one folder, or give --labels", param_hint="DIR")
    if not (folders := evaluation.scene_folders(Path(named[0]))):
        raise typer.BadParameter("no folder in it holds a truth.geojson", param_hint="DIR")
    for folder in folders:
        try:
            with evaluation.open_labelled(folder, settings) as labelled:
                score = labelled.score()
            yield evaluation.place_of(folder.resolve()), score
        except RooftraceError as error:
            yield folder.name, error


def _score_pairs(
    root: Path, settings: Settings, left_out: dict[str, dict[str, str]]
) -> dict[str, dict[str, dict[str, float | None]]]:
    """Scores `compare` on the folder's pairs, by place and by what the earlier side was."""
    from worker.labelled import changes, evaluation

    places: dict[str, dict[str, changes.ChangeTally]] = {}
    with tempfile.TemporaryDirectory() as out:
        chosen = {"method": settings.method, "min_confidence": settings.min_confidence}
        storing = load_settings(output_url=out, **chosen)
        for folder in changes.pair_folders(evaluation.scene_folders(root)):
            try:
                tallies = changes.score_pair(folder, storing)
            except RooftraceError as error:
                left_out[report_error(folder.stem, error)][folder.stem] = error.reason
                continue
            sums = places.setdefault(evaluation.place_of(Path(folder.stem)), {})
            for way, tally in tallies.items():
                sums[way] = sums.get(way, changes.ChangeTally()) + tally
    return {
        place: {way: _rounded(dict(tally.scores)) for way, tally in sums.items()}
        for place, sums in places.items()
    }


def _score_imagery(
    named: list[str], labels: str, area: str | None, overrides: Overrides, settings: Settings
) -> _Outcomes:
    """Each scene is a place of its own."""
    from worker.labelled.evaluation import score_on_labels
    from worker.labelled.truth import open_labels
    from worker.pipeline.plan import open_plan

    with open_labels(labels, area, settings) as layers:
        for name, source in find_all_sources(named, settings):
            if isinstance(source, RooftraceError):
                yield name, source
                continue
            try:
                with open_plan(overrides.apply(source), settings) as plan:
                    score = score_on_labels(plan, layers)
            except RooftraceError as error:
                yield source.id, error
                continue
            if area is None and score.stray > _MOST_UNLABELLED_SHARE * score.found:
                say(
                    f"{source.id}: warning: {score.stray:,} of {score.found:,} footprints touch "
                    "no label: if only part of it is labelled, give --area"
                )
            yield source.id, score


def _rounded(scores: dict[str, float | None]) -> dict[str, float | None]:
    return {name: value and round(value, 4) for name, value in scores.items()}


def _table(rows: dict[str, dict[str, Any]], headings: dict[str, str]) -> str:
    width = max(map(len, ("place", *rows)))
    lines = [["place".ljust(width), *headings.values()]]
    lines += [
        [place.ljust(width), *(_cell(name, scores) for name in headings)]
        for place, scores in rows.items()
    ]
    return "\n".join(line[0] + "".join(cell.rjust(8) for cell in line[1:]) for line in lines)


def _cell(name: str, scores: dict[str, Any]) -> str:
    """A place with no buildings has counts but no ratios, and the mean is the other way about."""
    if name in ("truth", "found", "destroyed", "standing"):
        return str(scores.get(name, ""))
    if scores.get(name) is None or scores.get("truth") == 0:
        return "-"
    return f"{scores[name]:.1f}" if name == "false_per_km2" else f"{scores[name]:.3f}"
