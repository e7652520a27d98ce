"""What `export` and `view` share: the results that a user names, and how a fault is told."""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from worker.cli.named import printable
from worker.common.errors import RooftraceError
from worker.settings import Settings

if TYPE_CHECKING:
    from worker.results.current import Inventory

ResultsArgument = Annotated[
    str,
    typer.Argument(
        metavar="RESULTS",
        help="An output, or a result's folder or item.json, on a disk or in a bucket.",
    ),
]


def inventory_of(named: str, settings: Settings) -> "Inventory":
    from worker.results.current import take_inventory

    inventory = take_inventory(named, settings)
    for fault in inventory.faults:
        say(f"left out: {fault}")
    return inventory


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


@contextmanager
def exit_on_fault() -> Iterator[None]:
    try:
        yield
    except (RooftraceError, OSError, sqlite3.Error) as error:
        say(f"rooftrace: {error}")
        raise typer.Exit(1) from None
