"""`rooftrace compare`: what is new, what is gone, and what could not be seen."""

import json
import math
from typing import Annotated

import typer

from worker.cli.options import OutOption
from worker.cli.terminal import counted, exit_code, report_error, say, show_progress
from worker.common.errors import RooftraceError
from worker.common.fields import Json
from worker.inputs.arguments import BadArgumentError, parse_box
from worker.settings import load_settings
from worker.storage import hrefs


def compare(
    before: Annotated[
        str,
        typer.Argument(
            metavar="BEFORE",
            help="Anything that detect takes, stored results, or your own layer of outlines.",
        ),
    ],
    after: Annotated[
        str, typer.Argument(metavar="AFTER", help="Anything that detect takes, or stored results.")
    ],
    out: OutOption = None,
    bbox: Annotated[
        str | None,
        typer.Option(
            metavar="W,S,E,N",
            help="Compare only this box, in degrees.",
            show_default="ROOFTRACE_AREA_OF_INTEREST",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Redo what is stored.")] = False,
) -> None:
    """Say which buildings are new, gone, standing or unseen, as an Item for each later scene.

    Exits 0 if all was done, 1 if anything failed, 2 on a usage error, 3 if anything was skipped.
    """
    parse_box(bbox)
    settings = load_settings(output_url=out, area_of_interest=bbox)
    if not settings.output_url:
        raise BadArgumentError("out", "say where the changes go")
    from worker.compare.steps import compare_sides

    outcomes, items = set[str](), []
    try:
        for report in compare_sides(before, after, settings, force=force, stage=show_progress):
            if isinstance(report, tuple):
                outcomes.add(report_error(*report))
            else:
                print(json.dumps(report.item), flush=True)
                summarise(report.item, reused=report.reused)
                items.append(report.item["properties"]["rooftrace:counts"])
    except RooftraceError as error:
        outcomes.add(report_error("rooftrace", error))
    if len(items) > 1:
        totals = {change: sum(each[change] for each in items) for change in items[0]}
        say(f"In all {len(items):,} scenes, {_in_words(totals)}.")
    raise typer.Exit(exit_code(outcomes))


def summarise(item: Json, *, reused: bool = False) -> None:
    """Says in words what a changes Item holds."""
    from worker.compare.stored import WARNINGS

    properties = item["properties"]
    name = properties["rooftrace:source_id"]
    for side in properties["rooftrace:before"]:
        earlier = side["source_id"] or hrefs.name(side["layer"])
        apart = side["shift_m"] and f", which lay {math.hypot(*side['shift_m']):.1f} m off"
        say(f"{name}: compared with {earlier}{apart or ''}{' (stored earlier)' * reused}")
    for warning in properties["rooftrace:warnings"]:
        say(f"{name}: warning ({warning}): {WARNINGS.get(warning, '')}")
    folder = hrefs.beside(item["assets"]["changes"]["href"], "").removesuffix("/")
    say(f"{name}: the changes are in {folder}")
    say(f"{name}: {_in_words(properties['rooftrace:counts'])}.")


def _in_words(counts: dict[str, int]) -> str:
    return (
        f"of {counted(sum(counts.values()), 'building')}: {counts['new']:,} new, "
        f"{counts['gone']:,} gone, {counts['standing']:,} standing, and {counts['unseen']:,} "
        "unseen under cloud, smoke or fill, or at an edge"
    )
