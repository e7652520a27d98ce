"""The arguments and options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

from worker.cli.terminal import say, show_progress
from worker.settings import Settings
from worker.settings.pipeline import MethodName

if TYPE_CHECKING:
    from worker.results.current import Inventory

OutOption = Annotated[
    str | None,
    typer.Option(
        metavar="DIR_OR_URL", help="Where results go.", show_default="ROOFTRACE_OUTPUT_URL"
    ),
]
MethodOption = Annotated[
    MethodName | None, typer.Option(help="The detector.", show_default="ROOFTRACE_METHOD, or fused")
]
MinConfidenceOption = Annotated[
    float | None,
    typer.Option(min=0, max=1, help="Drop footprints below it.", show_default="the method's own"),
]
SunAzimuthOption = Annotated[
    float | None, typer.Option(help="Degrees from true north to the sun, 0 to 360.")
]
CrsOption = Annotated[
    str | None,
    typer.Option(metavar="CODE", help="Such as EPSG:32611, for rasters with no usable CRS."),
]
AreaOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Polygons inside which every building is labelled."),
]
ResultsArgument = Annotated[
    str,
    typer.Argument(
        metavar="RESULTS",
        help="An output, or a result's folder or item.json, on a disk or in a bucket.",
    ),
]


def inventory_of(named: str, settings: Settings) -> "Inventory":
    """Lists the results that RESULTS names, and says which could not be read."""
    from worker.results.current import take_inventory

    with show_progress("Finding results", "Items") as progress:
        inventory = take_inventory(named, settings, progress)
    for fault in inventory.faults:
        say(f"left out: {fault}")
    return inventory
