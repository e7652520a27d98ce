"""The map's web server. It listens on loopback, and serves no file that a request names."""

import json
import math
import re
import shutil
import socketserver
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from itertools import islice
from pathlib import Path
from urllib.parse import parse_qsl

import shapely

from worker.common.extras import import_extra
from worker.common.geometry import Box
from worker.viewer.contents import VIEWS, Contents
from worker.viewer.layers import Layers, Query
from worker.viewer.tile import MapTile

_LOOPBACK = "127.0.0.1"
# Any other name is a web site that has pointed its own name at this machine.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_NUMBER = r"(\d{1,8}(?:\.\d{1,4})?)"
_REQUEST = re.compile(rf"/([\w.-]*)(?:/(\d\d?)/{_NUMBER}/{_NUMBER})?(?:\?(.*))?")
_WHOLE = ("version", "scenes", "counts", "histograms", "building", "ranking")
_TILED = ("footprints", "preview", "imagery", "unusable")
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",  # the next map on this port has other results
}
_MOST_NOTICES = 5


class MapServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, layers: Layers, port: int) -> None:
        leaflet = Path(import_extra("xstatic.pkg.leaflet", "the map").BASE_DIR)
        files = [*Path(__file__).with_name("static").iterdir(), *leaflet.glob("leaflet.*s")]
        self.files = {file.name: file for file in files}
        self.layers = layers
        super().__init__((_LOOPBACK, port), _Handler)
        self.url = f"http://{_LOOPBACK}:{self.server_address[1]}/"


class _Handler(BaseHTTPRequestHandler):
    server: MapServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(ConnectionError):  # the browser drops tiles that have left the screen
            super().handle()

    def do_GET(self) -> None:
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open the map as 127.0.0.1 or localhost")
        elif not ((asked := _REQUEST.fullmatch(self.path)) and self._answer(*asked.groups(""))):
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, *_: object) -> None:
        """A line for each tile would bury the map's address."""

    def _answer(self, name: str, zoom: str, column: str, row: str, parameters: str) -> bool:
        layers, given = self.server.layers, dict(parse_qsl(parameters, keep_blank_values=True))
        if file := self.server.files.get(name or "index.html"):
            self._send(file.read_bytes(), _MEDIA_TYPES[file.suffix], {})
            return True
        try:
            query = _query(given, layers.watcher.contents)
        except ValueError:
            self.send_error(HTTPStatus.BAD_REQUEST, "A parameter cannot be read")
            return True
        if name == "download":
            self._send_download(query)
            return True
        if name in _WHOLE:
            answer = getattr(layers, name)(query)
        elif (
            name in _TILED
            and zoom
            and (tile := MapTile(int(zoom), float(column), float(row))).exists
        ):
            answer = getattr(layers, name)(tile, query)
        else:
            return False
        notices = dict(islice(query.notices.items(), _MOST_NOTICES))
        if "show" not in given:  # as release 1.1.0 asks, which names scenes by their numbers
            notices = {str(query.contents.numbers[each]): text for each, text in notices.items()}
        if answer is None or isinstance(answer, bytes):  # empty where there is nothing to draw
            self._send(answer or b"", "image/png", notices)
        else:
            self._send(
                json.dumps(answer, separators=(",", ":")).encode(), "application/json", notices
            )
        return True

    def _send_download(self, query: Query) -> None:
        name = "footprints" if query.view == "pass" else query.view
        with tempfile.NamedTemporaryFile() as file:
            self.server.layers.download(query, path := Path(file.name))
            saved_as = {"Content-Disposition": f'attachment; filename="{name}.geojson"'}
            self._send_head("application/geo+json", path.stat().st_size, saved_as)
            shutil.copyfileobj(file, self.wfile)

    def _send(self, body: bytes, media_type: str, notices: dict[str, str]) -> None:
        self._send_head(media_type, len(body), {"Map-Notices": json.dumps(notices)})
        self.wfile.write(body)

    def _send_head(self, media_type: str, size: int, others: dict[str, str]) -> None:
        own = {"Content-Type": media_type, "Content-Length": str(size)}
        self.send_response(HTTPStatus.OK)
        for name, value in (_HEADERS | own | others).items():
            self.send_header(name, value)
        self.end_headers()


def _query(given: dict[str, str], contents: Contents) -> Query:
    """Reads a request's parameters. Raises a ValueError for one that makes no sense."""
    query = Query(
        contents=contents,
        view=given.get("show", "pass"),
        chosen=given.get("id"),
        building=given.get("building"),
        min_confidence=_numbers(given.get("min", "0"))[0],
    )
    if query.view not in VIEWS:
        raise ValueError(query.view)
    if "show" not in given:
        scene = given.get("scene", "")
        is_listed = scene.isdecimal() and int(scene) < len(contents.results)
        query.chosen = contents.results[int(scene)].result_id if is_listed else scene or None
    if "taken" in given:
        query.taken = datetime.fromisoformat(given["taken"]).astimezone(UTC)
    if "kinds" in given:
        query.kinds = tuple(given["kinds"].split(","))
    if "at" in given:
        latitude, longitude = _numbers(given["at"])
        query.place = shapely.Point(math.remainder(longitude, 360), latitude)
    if "box" in given:
        query.box = _wrapped(_numbers(given["box"]))
    return query


def _numbers(text: str) -> list[float]:
    if not all(map(math.isfinite, numbers := [float(each) for each in text.split(",")])):
        raise ValueError(text)
    return numbers


def _wrapped(edges: list[float]) -> Box:
    """Brings the bounds of a map, which goes round the world without end, within 180 degrees."""
    west, south, east, north = edges
    if east - west >= 360:
        return -180, south, 180, north
    return math.remainder(west, 360), south, math.remainder(east, 360), north
