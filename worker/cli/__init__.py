"""The `rooftrace` command."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from worker import __version__
from worker.cli import compare, detect, evaluate, export, index, replay, service, train, view
from worker.cli.startup import prepare_process
from worker.inputs.arguments import BadArgumentError
from worker.settings import BadSettingError, misspelt_variables

USAGE_ERROR = 2


@contextmanager
def _naming_flags() -> Iterator[None]:
    """Turns a bad argument into a usage error that names its flag."""
    try:
        yield
    except BadArgumentError as error:
        why = re.sub(r"`(\w+)`", lambda name: _flag(name[1]), error.why)
        raise typer.BadParameter(why, param_hint=_flag(error.argument)) from None


def _flag(argument: str) -> str:
    return "--" + argument.replace("_", "-")


app = typer.Typer(
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,  # a traceback with local variables would print secrets
)
for command in (
    service.worker,
    detect.detect,
    detect.inspect,
    compare.compare,
    index.index,
    replay.replay,
    export.export,
    view.view,
    evaluate.evaluate,
    train.train,
    service.demo,
):
    app.command()(_naming_flags()(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rooftrace {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Building footprints from panchromatic satellite imagery. ROOFTRACE_* variables set it up."""
    for warning in misspelt_variables():
        if context.invoked_subcommand == "worker":
            _log(warning)
        else:
            print(f"rooftrace: warning: {warning}", file=sys.stderr)


def _log(warning: str) -> None:
    """Every line that the service writes is JSON."""
    import structlog

    from worker.common.logs import configure_logs

    configure_logs("info")
    structlog.get_logger().warning("unknown_setting", detail=warning)


def main() -> None:
    prepare_process(sys.argv[1:])
    try:
        app()
    except BadSettingError as error:
        print(f"rooftrace: {error}", file=sys.stderr)
        sys.exit(USAGE_ERROR)
