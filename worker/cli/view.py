"""`rooftrace view`."""

import os
import sys
import threading
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from worker.cli.options import ResultsArgument, inventory_of
from worker.cli.terminal import counted, exit_on_error, say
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
    """Show the newest result of each scene on a map, until Ctrl-C. Prints the map's address."""
    with exit_on_error():
        import_extra("cachetools", "the map")
    from worker.pipeline.scenes import unfiltered_settings
    from worker.viewer.layers import Layers
    from worker.viewer.server import MapServer

    settings = load_settings()
    with exit_on_error():
        current = inventory_of(results, settings).current
        layers = Layers(current, unfiltered_settings(), Access.for_user(results, settings))
        try:
            server = MapServer(layers, port)
        except OSError as error:
            detail = f"cannot listen on port {port}: {error.strerror}"
            raise RooftraceError("cannot_listen", detail) from None
    with server, suppress(KeyboardInterrupt):
        buildings = counted(sum(result.building_count for result in current), "building")
        say(f"{buildings} in {counted(len(current), 'scene')}. Ctrl-C stops the map.")
        print(server.url, flush=True)
        if browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    return sys.platform != "linux" or bool(
        {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & {*os.environ}
    )
