"""`rooftrace worker`, which runs the service, and `rooftrace demo`, which shows it at work."""

import signal
import sys
from pathlib import Path

import typer

from worker.common.errors import StreamError
from worker.settings import BadSettingError, load_settings, refuse_misspelt_guards


def worker() -> None:
    """Run the service: STAC Items from Kafka in, footprints out. Set it up with ROOFTRACE_*."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the service takes it over

    import structlog

    from worker.common.logs import configure_logs
    from worker.stream.service import job_shares, serve

    configure_logs("info")
    log = structlog.get_logger()
    try:
        refuse_misspelt_guards()
        settings = load_settings(**job_shares(load_settings()))
        configure_logs(settings.log_level)
        serve(settings)
    except (BadSettingError, StreamError) as error:
        log.error("cannot_run", detail=str(error))
        raise typer.Exit(2 if isinstance(error, BadSettingError) else 1) from None
    except Exception:
        log.exception("crashed")
        raise typer.Exit(1) from None


def demo() -> None:
    """Send a rendered town through the real worker, with a broker and a store on loopback."""
    from worker.demo.servers import ServerError
    from worker.demo.show import run

    for stop in (signal.SIGTERM, signal.SIGHUP):  # unwind, so that no server is left behind
        signal.signal(stop, signal.default_int_handler)
    try:
        run(Path("out/demo"))
    except (BadSettingError, ServerError, StreamError, OSError) as error:
        typer.echo(f"The demo failed: {error}", err=True)
        raise typer.Exit(1) from None
