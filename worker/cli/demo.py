"""`rooftrace demo`."""

import signal
from pathlib import Path

import typer

from worker.settings import BadSettingError


def demo() -> None:
    """Send a rendered town through the real worker, with a broker and a store on loopback."""
    from worker.common.errors import StreamError
    from worker.demo.servers import ServerError
    from worker.demo.show import run

    for stop in (signal.SIGTERM, signal.SIGHUP):  # unwind, so that no server is left behind
        signal.signal(stop, signal.default_int_handler)
    try:
        run(Path("out/demo"))
    except (BadSettingError, ServerError, StreamError, OSError) as error:
        typer.echo(f"The demo failed: {error}", err=True)
        raise typer.Exit(1) from None
