"""The `rooftrace` command."""

import sys
from typing import Annotated

import typer

from worker import __version__
from worker.cli import demo, detect, evaluate, inspect, replay, worker
from worker.settings import BadSettingError

USAGE_ERROR = 2

# A traceback with local variables would print secrets.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    worker.worker,
    detect.detect,
    inspect.inspect,
    replay.replay,
    evaluate.evaluate,
    demo.demo,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rooftrace {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Building footprints from panchromatic satellite imagery. ROOFTRACE_* variables set it up."""


def main() -> None:
    try:
        app()
    except BadSettingError as error:
        print(f"rooftrace: {error}", file=sys.stderr)
        sys.exit(USAGE_ERROR)
