"""A reverse proxy on loopback, for what stands in front of a real server: TLS, logins, policies."""

import http.client
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from worker.demo.servers import LOOPBACK

_OWN_HEADERS = ("connection", "content-length", "transfer-encoding")


class Gateway(ThreadingHTTPServer):
    """`rule` sees each request, and may give a (status, body) to answer it itself.

    It may also change the request's `path`, or add `extra_headers` to the reply.
    """

    def __init__(self, upstream, rule=lambda request: None, authority=None):
        super().__init__((LOOPBACK, 0), _Handler)
        self.upstream, self.rule, self.requests = urlsplit(upstream).netloc, rule, []
        self.scheme = "https" if authority else "http"
        self.url = f"{self.scheme}://{LOOPBACK}:{self.server_port}"
        if authority:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.issue_cert(LOOPBACK).configure_cert(context)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """A client that has seen enough hangs up."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.extra_headers = []
        self.server.requests.append(_Seen(self))
        if answer := self.server.rule(self):
            return self._send(answer[0], self.extra_headers, answer[1])
        upstream = http.client.HTTPConnection(self.server.upstream, timeout=120)
        # From these an API builds links that lead back here.
        ours = {
            "X-Forwarded-Proto": self.server.scheme,
            "X-Forwarded-Port": self.server.server_port,
        }
        upstream.request(self.command, self.path, self.body, dict(self.headers) | ours)
        with upstream.getresponse() as reply:
            length = reply.getheader("Content-Length") if self.command == "HEAD" else None
            headers = [*reply.getheaders(), *self.extra_headers]
            self._send(reply.status, headers, reply.read(), length)
        return upstream.close()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay  # noqa: N815

    def _send(self, status, headers, body, length=None):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in _OWN_HEADERS:
                self.send_header(name, value)
        self.send_header("Content-Length", length or len(body))
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def log_message(self, *_):
        pass


class _Seen:
    """A request as it came. Its handler goes on to serve others."""

    def __init__(self, handler):
        self.command, self.path = handler.command, handler.path
        self.headers, self.body = handler.headers, handler.body
