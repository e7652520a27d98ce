"""A web server on loopback that can misbehave, and that is enough of S3 for reading."""

import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Web(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.requests = []
        self.has_ranges = True
        self.trouble = lambda request: None
        """May give a status, (status, S3's error code), a URL to redirect to, or "break off"."""
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def put(self, path, body):
        self.files[path] = body
        return self.url + path

    def close(self):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """A client that has seen enough hangs up."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.name = unquote(self.path.partition("?")[0])
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        self.start = int(span[1]) if span else 0
        self.server.requests.append(self)
        trouble, body = self.server.trouble(self), self.server.files.get(self.name)
        if isinstance(trouble, str) and trouble != "break off":
            return self._send(302, b"", {"Location": trouble})
        if isinstance(trouble, int | tuple) or body is None:
            trouble = (trouble, "InternalError") if isinstance(trouble, int) else trouble
            status, code = trouble or (404, "NoSuchKey")
            return self._send(status, f"<Error><Code>{code}</Code></Error>".encode(), {})
        headers = {"ETag": f'"{zlib.crc32(body)}"'}
        if not (span and self.server.has_ranges):
            return self._send(200, body, headers, trouble)
        part = body[self.start : int(span[2]) + 1]
        headers["Content-Range"] = f"bytes {self.start}-{self.start + len(part) - 1}/{len(body)}"
        return self._send(206 if part else 416, part, headers, trouble)

    def _send(self, status, body, headers, break_off=False):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if break_off else body)

    def log_message(self, *_):
        pass
