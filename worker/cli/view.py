"""`rooftrace view`."""

import gc
import os
import sys
import threading
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from worker.cli.options import ResultsArgument
from worker.cli.terminal import counted, exit_on_error, say, show_progress
from worker.common.errors import RooftraceError
from worker.common.extras import import_extra
from worker.settings import load_settings
from worker.storage import Access


def view(
    results: ResultsArgument,
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, help="The port on 127.0.0.1.", show_default="a free one"),
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the map in the default browser.")] = True,
) -> None:
    """Show buildings, passes and changes on a map, until Ctrl-C. Prints the map's address."""
    with exit_on_error():
        import_extra("cachetools", "the map")
    from worker.viewer.layers import Layers
    from worker.viewer.server import MapServer
    from worker.viewer.watcher import Watcher

    # Python would spend a quarter of a large output's start in searching its objects for cycles.
    gc.set_threshold(100_000)
    settings = load_settings()
    with exit_on_error():
        with show_progress("reading", unit="Items") as progress:
            watcher = Watcher(results, settings, progress)
        layers = Layers(watcher, settings, Access.for_user(results, settings))
        try:
            server = MapServer(layers, port)
        except OSError as error:
            detail = f"cannot listen on port {port}: {error.strerror}"
            raise RooftraceError("cannot_listen", detail) from None
    with server, suppress(KeyboardInterrupt):
        contents = watcher.contents
        for line in (*contents.faults, *contents.inventory.left_out()):
            say(line)
        found = [counted(len(contents.results), "scene")]
        found += [counted(len(contents.comparisons), "comparison")] if contents.comparisons else []
        say(f"Showing {' and '.join(found)}. Ctrl-C stops the map.")
        print(server.url, flush=True)
        if browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    return sys.platform != "linux" or bool(
        {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & {*os.environ}
    )
