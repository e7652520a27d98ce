"""`rooftrace index`, which lets workers compare with results that they did not make."""

from typing import Annotated

import typer

from worker.cli.options import inventory_of
from worker.cli.terminal import counted, exit_on_error, say, show_progress
from worker.settings import load_settings


def index(
    output: Annotated[str, typer.Argument(help="The workers' ROOFTRACE_OUTPUT_URL.")],
) -> None:
    """Enter an output's results in its index of places, for ROOFTRACE_COMPARE_WITH=output.

    It is safe to repeat, and to run beside workers. Exits 1 if a result could not be read.
    """
    from worker.compare import places

    with exit_on_error():
        inventory = inventory_of(output, load_settings())
        dated = list(filter(places.has_time, inventory.current))
        with show_progress("indexing", "results") as progress:
            places.add_all(dated, progress)
    if undated := len(inventory.current) - len(dated):
        say(f"left out: {counted(undated, 'result')} with no time")
    say(f"{counted(len(dated), 'result')} indexed")
    raise typer.Exit(1 if inventory.faults else 0)
