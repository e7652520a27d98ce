"""The map's web server. It listens on loopback, and serves no file that a request names."""

import json
import re
import socketserver
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from itertools import islice
from pathlib import Path

from worker.common.extras import import_extra
from worker.viewer.layers import Layers, Query
from worker.viewer.tile import MapTile

_LOOPBACK = "127.0.0.1"
# Any other name is a web site that has pointed its own name at this machine.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_REQUEST = re.compile(r"/([\w.-]*)(?:/(\d\d?)/(\d{1,8})/(\d{1,8}))?(?:\?scene=(\d{1,9})|\?.*)?")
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
        elif not ((asked := _REQUEST.fullmatch(self.path)) and self._answer(*asked.groups())):
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, *_: object) -> None:
        """A line for each tile would bury the map's address."""

    def _answer(self, name: str, zoom: str, column: str, row: str, scene: str | None) -> bool:
        layers, query = self.server.layers, Query(int(scene) if scene else None)
        if file := self.server.files.get(name or "index.html"):
            self._send(file.read_bytes(), _MEDIA_TYPES[file.suffix], query)
        elif name == "scenes":
            self._send_data(layers.scenes(), query)
        elif name == "histograms":
            self._send_data(layers.histograms(query), query)
        elif name in _TILED and zoom and (tile := MapTile(int(zoom), int(column), int(row))).exists:
            self._send_data(getattr(layers, name)(tile, query), query)
        else:
            return False
        return True

    def _send_data(self, data: object, query: Query) -> None:
        """A picture, which is empty where there is nothing to draw, or else JSON."""
        if data is None or isinstance(data, bytes):
            self._send(data or b"", "image/png", query)
        else:
            self._send(json.dumps(data, separators=(",", ":")).encode(), "application/json", query)

    def _send(self, body: bytes, media_type: str, query: Query) -> None:
        notices = json.dumps(dict(islice(query.notices.items(), _MOST_NOTICES)))
        own = {"Content-Type": media_type, "Content-Length": len(body), "Map-Notices": notices}
        self.send_response(HTTPStatus.OK)
        for name, value in (_HEADERS | own).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
