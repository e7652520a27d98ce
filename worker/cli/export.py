"""`rooftrace export`."""

import signal
from typing import Annotated

import typer

from worker.cli.options import ResultsArgument, inventory_of
from worker.cli.terminal import counted, exit_on_error, say, show_progress
from worker.inputs.arguments import BadArgumentError
from worker.settings import load_settings


def export(
    results: ResultsArgument,
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A .parquet, .gpkg, .fgb, .geojson or .pmtiles file."),
    ],
    bbox: Annotated[
        str | None,
        typer.Option(metavar="W,S,E,N", help="Only outlines that touch this box, in degrees."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Only scenes taken, or changes seen, then or later."),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Only scenes taken, or changes seen, then or earlier."),
    ] = None,
    min_confidence: Annotated[
        float, typer.Option(min=0, max=1, help="Leave out rows below it.")
    ] = 0,
    layer: Annotated[
        str,
        typer.Option(
            metavar="footprints|buildings|changes",
            help="Each scene's footprints, each building once, or what appeared and went.",
        ),
    ] = "footprints",
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="As the scenes up to then show it.")
    ] = None,
    ids_from: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Keep the ids of an earlier export, or of your layer."),
    ] = None,
    outline: Annotated[
        str, typer.Option(metavar="roof|base", help="Where to draw a building that leans.")
    ] = "roof",
) -> None:
    """Write the footprints, buildings or changes of many results as one file.

    Exits 0 if all was written, 1 if anything could not be read or written, 2 on a usage error.
    """
    from worker import export as exporting

    settings = load_settings()
    try:
        request = exporting.ExportRequest.parse(
            file,
            layer=layer,
            bbox=bbox,
            since=since,
            until=until,
            as_of=as_of,
            min_confidence=min_confidence,
            ids_from=ids_from,
            outline=outline,
        )
    except BadArgumentError as error:
        if error.argument == "file":
            raise typer.BadParameter(error.why, param_hint="FILE") from None
        raise
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, to leave no partial file
    with exit_on_error():
        inventory = inventory_of(results, settings)
        for line in inventory.left_out():
            say(line)
        rows, scenes = exporting.export(inventory, request, settings, warn=say, stage=show_progress)
    older = f" ({counted(len(inventory.superseded), 'older result')} left out)"
    summary = f"{file}: {counted(rows, layer.removesuffix('s'))} from {counted(scenes, 'scene')}"
    say(summary + (older if inventory.superseded else ""))
    raise typer.Exit(1 if inventory.faults else 0)
