"""One tiny rendered scene under many names, and a web server that can hold it back."""

import re
import threading
from collections import Counter, defaultdict
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from testbed.scenes import repeated
from tests.services import wait_for
from tests.services.gateway import Gateway
from worker.demo.scene import RenderedScene
from worker.demo.servers import LOOPBACK

DENIED = 403, b"<Error><Code>AccessDenied</Code></Error>"
IN_PARTS = {"tile_px": 256, "concurrency": 1, "threads": 1}
PARTS = 3
"""Of a strip, with those settings."""


@cache
def scene(seed=1):
    return RenderedScene.rendered(seed, 192)


@cache
def pixels(seed=1):
    return scene(seed).geotiff()


def upload(stack, name):
    """Put the scene in S3, and give its Item."""
    return scene().item(name, stack.put(f"{name}.tif", pixels()))


def strip(seed=1):
    return repeated(scene(seed), 96, 4200)


@cache
def strip_pixels():
    return strip().geotiff()


def upload_strip(stack, name):
    return strip().item(name, stack.put(f"{name}.tif", strip_pixels()))


def not_uploaded(stack, name):
    return scene().item(name, f"s3://{stack.s3.bucket}/{stack.name}/{name}.tif")


def without_pan(name):
    return scene().item(name, "unused") | {"assets": {}}


def source_ids(results):
    return [result["properties"]["rooftrace:source_id"] for result in results]


class PartGate(Gateway):
    """A proxy for S3. It can hold back a scene's "source", a part, its "item" or "changes"."""

    def __init__(self, stack):
        super().__init__(stack.s3.endpoint, self._wait_if_held)
        self.settings = {"output_endpoint_url": self.url}
        self.stored, self.waiting, self._holds = [], [], {}

    def hold(self, name, *numbers):
        self._holds |= {(name, number): threading.Event() for number in numbers}

    def wait_for_held(self, count=1):
        wait_for(lambda: len(self.waiting) == count, f"{count} parts to be held")

    def release(self, name=None):
        for part in [part for part in self._holds if name in (None, part[0])]:
            self._holds.pop(part).set()

    def _wait_if_held(self, request):
        step = None
        if read := re.search(r"/([^/]+)\.tif$", request.path):
            step = read[1], "source"
        written = re.search(r"/([^/]+)-fused-\w+/(?:(\d+)\.npz|item\.json)", request.path)
        if written and request.command == "PUT":
            self.stored.append(step := (written[1], int(written[2]) if written[2] else "item"))
        if compared := re.search(r"/([^/]+)-changes-\w+/changes\.geojson", request.path):
            step = (compared[1], "changes") if request.command == "PUT" else None
        if hold := self._holds.get(step):
            self.waiting.append(step)
            hold.wait(300)
            self.waiting.remove(step)


class Gate(ThreadingHTTPServer):
    """A job that reads a held scene lasts until it is released, with no hook in the worker."""

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}/"
        self.settings = {"allowed_prefixes": f"s3://,{self.url}"}
        self.requests = Counter()
        self.refusals = Counter()
        self.released = defaultdict(threading.Event)

    def held(self, name):
        return scene().item(name, f"{self.url}{name}.tif")

    def release(self, *names):
        for name in names:
            self.released[name].set()

    def wait_for_reader(self, name, count=1):
        wait_for(lambda: self.requests[name] >= count, f"read number {count} of {name}")

    def handle_error(self, request, client_address):
        """Readers are killed on purpose."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.release(*self.released)
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        gate, name = self.server, re.fullmatch(r"/(.+)\.tif", self.path)
        if name is None:
            return self.send_error(404)
        released = gate.released[name[1]]
        gate.requests[name[1]] += 1
        if gate.requests[name[1]] <= gate.refusals[name[1]]:
            return self.send_error(403)
        released.wait(300)
        self.send_response(200)
        self.send_header("Content-Length", str(len(pixels())))
        self.end_headers()
        return self.wfile.write(pixels())

    def log_message(self, *_):
        pass
