"""`rooftrace train`: fine-tunes the model on a user's own imagery and labels."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from worker.cli.options import AreaOption, CrsOption, SunAzimuthOption
from worker.cli.terminal import counted, exit_on_error, report_error, say, show_progress
from worker.common.errors import RooftraceError, SkipError
from worker.common.extras import require_extra
from worker.common.resources import allowed_cpus
from worker.inputs.arguments import BadArgumentError, Overrides, check_range
from worker.inputs.sources import find_all_sources
from worker.settings import Settings, load_settings

if TYPE_CHECKING:
    from detector.scores import Tally
    from worker.labelled.examples import Example

_LEAST_GAIN = 0.01
_FEW_TO_SCORE_BY = 200


def train(
    imagery: Annotated[
        list[str], typer.Argument(metavar="IMAGERY...", help="Whatever `detect` takes.")
    ],
    labels: Annotated[
        str,
        typer.Option(
            metavar="FILE",
            help="The buildings: GeoJSON, GeoPackage, FlatGeobuf, GeoParquet or zipped Shapefile.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", file_okay=False, help="For model.onnx. Run again to resume."),
    ],
    area: AreaOption = None,
    minutes: Annotated[float, typer.Option(help="How long to train.")] = 15,
    sun_azimuth: SunAzimuthOption = None,
    crs: CrsOption = None,
) -> None:
    """Fine-tune the model on labelled imagery, and score it on ground that was held back."""
    check_range("minutes", minutes, 0.01, 10_000)
    overrides = Overrides.parse(sun_azimuth, crs=crs)
    with exit_on_error():
        require_extra("train", ("torch", "onnx", "onnxruntime"), "training")
        from detector.fused import SHIPPED_MODEL
        from detector.training.validation import score_model
        from worker.labelled.training import building_count, prepare

        settings = load_settings(method="fused", model=SHIPPED_MODEL)
        training, held_back = prepare(_examples(imagery, labels, area, overrides, settings), say)
        say(
            f"training on {counted(building_count(training), 'building')}, "
            f"with {building_count(held_back):,} held back"
        )
        from detector.training.tuning import OtherRunError, fine_tune  # torch is slow to import

        out.mkdir(parents=True, exist_ok=True)
        try:
            with show_progress("training", unit="seconds") as progress:
                threads = settings.threads or allowed_cpus()
                model = fine_tune(training, out, minutes, threads, progress)
        except OtherRunError as error:
            raise BadArgumentError("out", f"{error}: name another folder") from None
        old, new = (score_model(each, held_back) for each in (SHIPPED_MODEL, model))
    print(*_report(old, new, model), sep="\n")


def _examples(
    imagery: list[str], labels: str, area: str | None, overrides: Overrides, settings: Settings
) -> "list[Example]":
    """Samples every scene. One that fails ends the command, and one that is skipped is left out."""
    from worker.labelled.examples import NEAR_M, ExamplePool
    from worker.labelled.truth import open_labels
    from worker.pipeline.plan import open_plan

    opened = 0
    with open_labels(labels, area, settings) as layers:
        pool = ExamplePool(layers)
        for name, source in find_all_sources(imagery, settings):
            shown = name if isinstance(source, RooftraceError) else source.id
            try:
                if isinstance(source, RooftraceError):
                    raise source
                with open_plan(overrides.apply(source), settings) as plan:
                    opened += 1
                    say(f"{shown}: {'read' if pool.add(plan) else 'has no labelled ground'}")
            except RooftraceError as error:
                report_error(shown, error)
                if not isinstance(error, SkipError):
                    raise typer.Exit(1) from None
    if not opened:
        raise RooftraceError("no_imagery", "there is no scene to train on")
    if pool.examples and area is None:
        say(f"with no --area, only the ground within {NEAR_M} m of a label is used")
    return pool.examples


def _report(old: "Tally", new: "Tally", model: Path) -> Iterator[str]:
    yield f"On {counted(old.truth, 'building')} held back:"
    yield f"{'model':8}{'found':>8}{'F1':>8}{'prec.':>8}{'recall':>8}{'a.IoU':>8}"
    for name, score in (("shipped", old), ("new", new)):
        shares = score.f1, score.precision, score.recall, score.area_quality
        yield f"{name:8}{score.found:8}" + "".join(f"{share:8.3f}" for share in shares)
    if (gain := new.f1 - old.f1) >= _LEAST_GAIN:
        yield f"The new model is better by {gain:.3f} in F1. To use it: ROOFTRACE_MODEL={model}"
    else:
        yield f"The new model, {model}, is no better than the shipped one."
        yield "Keep the shipped one, or try more labels or more --minutes."
    if old.truth < _FEW_TO_SCORE_BY:
        yield "With so few buildings held back, a difference of 0.03 may be chance."
