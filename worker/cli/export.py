"""`rooftrace export`."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from worker.cli.options import ResultsArgument, inventory_of
from worker.cli.terminal import counted, exit_on_error, say, show_progress
from worker.inputs.arguments import Period, check_range, parse_box
from worker.settings import load_settings


def export(
    results: ResultsArgument,
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A .parquet, .gpkg, .fgb, .geojson or .pmtiles file."),
    ],
    bbox: Annotated[
        str | None,
        typer.Option(metavar="W,S,E,N", help="Only footprints that touch this box, in degrees."),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only scenes taken then or later.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only scenes taken then or earlier.")
    ] = None,
    min_confidence: Annotated[
        float, typer.Option(min=0, max=1, help="Leave out footprints below it.")
    ] = 0,
) -> None:
    """Write the newest result of each scene as one file of footprints.

    Exits 0 if all was written, 1 if anything could not be read or written, 2 on a usage error.
    """
    from worker import export as exporting

    path, settings = _local_file(file, exporting.SUFFIXES), load_settings()
    box, taken = parse_box(bbox), Period.parse(since, until)
    check_range("min_confidence", min_confidence, 0, 1)
    selection = exporting.Selection(
        box=box, since=taken.since, until=taken.until, min_confidence=min_confidence
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, to leave no partial file
    with exit_on_error():
        inventory = inventory_of(results, settings)
        for line in inventory.left_out():
            say(line)
        chosen = [result for result in inventory.current if selection.admits(result)]
        with show_progress("Reading footprints", "results") as progress:
            layer = exporting.footprints_layer(exporting.by_place(chosen), selection, progress)
            count = exporting.write_layer(layer, path, say)
    older = f" ({counted(len(inventory.superseded), 'older result')} left out)"
    summary = f"{file}: {counted(count, 'footprint')} from {counted(len(chosen), 'scene')}"
    say(summary + (older if inventory.superseded else ""))
    raise typer.Exit(1 if inventory.faults else 0)


def _local_file(named: str, suffixes: tuple[str, ...]) -> Path:
    path = Path(named).expanduser()
    if "://" in named or path.is_dir():
        raise typer.BadParameter("it must be a file on a local disk", param_hint="FILE")
    if path.suffix.lower() not in suffixes:
        raise typer.BadParameter(f"it must end in one of {', '.join(suffixes)}", param_hint="FILE")
    if path.stem == "footprints" and path.exists() and path.with_name("item.json").exists():
        raise typer.BadParameter("that is one of a result's own files", param_hint="FILE")
    return path
