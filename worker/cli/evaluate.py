"""`rooftrace evaluate`: scores on labelled scenes."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

import typer

from worker.cli.options import MethodOption, MinConfidenceOption
from worker.cli.terminal import report_error
from worker.common.errors import RooftraceError
from worker.settings import load_settings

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
_LEGEND = """
F1, prec., recall: SpaceNet's, at IoU over 0.5.  detect., branch: Chaudhuri's detection percentage
and branch factor.  a.*: Jin and Davis's area detection, quality, branching and miss factors.
All are fractions.
"""
_SIZE_LEGEND = """
small, medium, large: recall of the buildings under 60 m2, of 60 to 400 m2, and over 400 m2.
false: footprints that overlap no true building, for each km2 of imagery."""


def evaluate(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            exists=True,
            file_okay=False,
            help="Folders named PLACE-N, each with item.json and truth.geojson.",
        ),
    ],
    method: MethodOption = None,
    min_confidence: MinConfidenceOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Score a method on labelled scenes, by place."""
    from detector.scores import Tally
    from worker.labelled import evaluation

    settings = load_settings(method=method, min_confidence=min_confidence)
    if not (scenes := evaluation.scene_folders(folder)):
        raise typer.BadParameter("no folder in it holds a truth.geojson", param_hint="DIR")
    places: dict[str, Tally] = defaultdict(Tally)
    left_out: dict[str, dict[str, str]] = {"skipped": {}, "failed": {}}
    for scene in scenes:
        try:
            with evaluation.open_labelled(scene, settings) as labelled:
                score = labelled.score()
            places[evaluation.place_of(scene.resolve())] += score
        except RooftraceError as error:
            left_out[report_error(scene.name, error)][scene.name] = error.reason
    scores = {
        place: {name: round(getattr(tally, name), 4) for name in ("matched", *_HEADINGS)}
        for place, tally in places.items()
    }
    mean = {name: round(value, 4) for name, value in evaluation.mean_scores(places).items()}
    sizes = {place: _rounded(evaluation.size_scores(tally)) for place, tally in places.items()}
    pooled = _rounded(evaluation.size_scores(sum(places.values(), Tally())))
    if as_json:
        both = {place: scores[place] | sizes[place] for place in places}
        report = {"method": settings.method, "places": both, "mean": mean, "pooled": pooled}
        print(json.dumps(report | left_out, indent=2))
    else:
        print(_table(scores | {"mean": mean}, _HEADINGS), _LEGEND, sep="\n")
        print(_table(sizes | {"pooled": pooled}, _SIZE_HEADINGS), _SIZE_LEGEND, sep="\n")
    raise typer.Exit(1 if left_out["failed"] else 0)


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
    if name in ("truth", "found"):
        return str(scores.get(name, ""))
    if scores.get(name) is None or scores.get("truth") == 0:
        return "-"
    return f"{scores[name]:.1f}" if name == "false_per_km2" else f"{scores[name]:.3f}"
