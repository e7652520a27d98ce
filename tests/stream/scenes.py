"""One tiny rendered scene under many names, and a web server that can hold it back."""

import re
import threading
from collections import Counter, defaultdict
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.services import wait_for
from worker.demo.scene import Scene
from worker.demo.servers import LOOPBACK


@cache
def scene(seed=1):
    return Scene.rendered(seed, 192)


@cache
def pixels(seed=1):
    return scene(seed).geotiff()


def upload(stack, name):
    """Put the scene in S3, and give its Item."""
    return scene().item(name, stack.put(f"{name}.tif", pixels()))


def not_uploaded(stack, name):
    return scene().item(name, f"s3://{stack.s3.bucket}/{stack.name}/{name}.tif")


def without_pan(name):
    return scene().item(name, "unused") | {"assets": {}}


def source_ids(results):
    return [result["properties"]["rooftrace:source_id"] for result in results]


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
