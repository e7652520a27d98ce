"""Serves `/metrics`, `/healthz` and `/readyz`, and keeps the state that they report."""

import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import ThreadingHTTPServer

import structlog
from prometheus_client import MetricsHandler

from worker.common.errors import StreamError
from worker.metrics import DEPENDENCIES, Metrics

log = structlog.get_logger()

_STUCK_SECONDS = 60


class Health:
    def __init__(self, metrics: Metrics) -> None:
        self.metrics = metrics
        self.phase = "starting"
        self.heartbeat = time.monotonic()
        """When the event loop last showed that it runs."""
        self._stalled: str | None = None
        self._waiting: Counter[str] = Counter()
        for dependency in DEPENDENCIES:
            metrics.up.labels(dependency).set(1)

    @contextmanager
    def waiting_for(self, dependency: str, detail: str) -> Iterator[None]:
        """Report an outage for as long as anything is inside such a block."""
        if not self._waiting[dependency]:
            log.error("outage", dependency=dependency, detail=detail)
            self.metrics.up.labels(dependency).set(0)
        self._waiting[dependency] += 1
        try:
            yield
        finally:
            self._waiting[dependency] -= 1
            self.metrics.up.labels(dependency).set(not self._waiting[dependency])
        if not self._waiting[dependency]:
            log.info("outage_over", dependency=dependency)

    def set_stalled(self, why: str | None) -> None:
        """Report what keeps the worker from its messages though the brokers answer, or None."""
        if why and why != self._stalled:
            log.error("stalled", detail=why)
        self._stalled = why
        self.metrics.stalled.set(bool(why))

    def why_not_alive(self) -> str | None:
        """Say if the event loop is stuck. An outage is no reason, as a restart cannot mend it."""
        return "stuck" if time.monotonic() - self.heartbeat > _STUCK_SECONDS else None

    def why_not_ready(self) -> str | None:
        down = [dependency for dependency in DEPENDENCIES if self._waiting[dependency]]
        if down and self.phase != "stopping":
            return f"waiting for the {' and the '.join(down)}"
        return self._stalled if self.phase == "running" else self.phase


@contextmanager
def serving(health: Health, host: str, port: int) -> Iterator[int]:
    """Answer from a thread, so that a stuck event loop can be reported. Gives the port."""
    probes = {"/healthz": health.why_not_alive, "/readyz": health.why_not_ready}

    class ProbeHandler(MetricsHandler):
        registry = health.metrics.registry
        timeout = 10

        def do_GET(self) -> None:  # noqa: N802
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path not in probes:
                self._say(404, "try /metrics, /healthz or /readyz")
            else:
                fault = probes[path]()
                self._say(503 if fault else 200, fault or "ok")

        def _say(self, status: int, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    class ProbeServer(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, request: object, client_address: object) -> None:
            log.debug("probe_failed", exc_info=True)

    try:
        server = ProbeServer((host, port), ProbeHandler)
    except OSError as error:
        raise StreamError(
            f"cannot listen on {host}:{port} ({error.strerror}): "
            "check ROOFTRACE_METRICS_HOST and ROOFTRACE_METRICS_PORT"
        ) from error
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
