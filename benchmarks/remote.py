"""A scene behind a slow server, beside the same file on a disk.

python -m benchmarks remote                   # 61 Mpx, 40 ms a request, the best of 3 rounds
python -m benchmarks remote --megapixels 300 --rounds 1
"""

import argparse
import math
import multiprocessing
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import rasterio.shutil

from benchmarks.memory import write_scene
from worker import pipeline
from worker.inputs.stac.source import bare_raster
from worker.settings import load_settings

_LAYOUTS: dict[str, dict[str, Any]] = {
    "tiled": {
        "tiled": True,
        "blockxsize": 512,
        "blockysize": 512,
        "compress": "deflate",
        "zlevel": 1,
    },
    "striped": {"tiled": False, "blockysize": 1},
}
_SUN = {"view:sun_azimuth": 160, "view:sun_elevation": 45}


@contextmanager
def slow_server(folder: Path, delay: float) -> Iterator[tuple[str, Any]]:
    """Its URL, and its count of bytes sent. A process of its own keeps it off the job's GIL."""
    processes = multiprocessing.get_context("fork")
    sent = processes.Value("q", 0)

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self) -> None:
            time.sleep(delay)
            path = folder / Path(self.path).name
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            size = path.stat().st_size if path.is_file() else 0
            length = max(min(last + 1, size) - first, 0)
            self.send_response_only(206 if length else 404)
            self.send_header("Content-Range", f"bytes {first}-{first + length - 1}/{size}")
            self.send_header("Content-Length", str(length))
            self.end_headers()
            if length:
                with sent.get_lock():
                    sent.value += length
                with path.open("rb") as file:
                    self.connection.sendfile(file, first, length)

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Handler) as server:
        process = processes.Process(target=server.serve_forever, daemon=True)
        process.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", sent
        finally:
            process.kill()
            process.join()


def detect(href: str, method: str) -> tuple[float, int]:
    """Seconds from file to written result, and the buildings found."""
    with tempfile.TemporaryDirectory() as out:
        prefixes = ("file://", "http://")
        settings = load_settings(output_url=out, allowed_prefixes=prefixes, method=method)
        started = time.perf_counter()
        result = pipeline.process(bare_raster(href).with_properties(_SUN), settings)
        return time.perf_counter() - started, result.building_count


def compare(scene: Path, url: str, sent: Any, method: str, rounds: int) -> str:
    """The two take turns, so that a change in the machine's load falls on both."""
    local, remote, read = math.inf, math.inf, 0
    for _ in range(rounds):
        sent.value = 0
        near, far = detect(str(scene), method), detect(f"{url}/{scene.name}", method)
        if near[1] != far[1]:
            raise SystemExit(f"{near[1]} buildings from the disk, but {far[1]} from the server")
        local, remote, read = min(local, near[0]), min(remote, far[0]), max(read, sent.value)
    size = scene.stat().st_size
    return (
        f"| {scene.stem} | {size / 1e6:,.0f} | {local:.1f} | {remote:.1f} "
        f"| {remote / local:.2f} | {read / size:.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks remote", description=__doc__)
    parser.add_argument("--megapixels", type=float, default=61)
    parser.add_argument("--delay-ms", type=float, default=40)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--method", default="fused")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        slow_server(folder := Path(name), arguments.delay_ms / 1000) as (url, sent),
    ):
        write_scene(folder / "source.tif", arguments.megapixels)
        pipeline.warm_up(load_settings(method=arguments.method))
        print(
            "| file | MB | local s | remote s | times local | times its size |\n" + "|---" * 6 + "|"
        )
        for layout, options in _LAYOUTS.items():
            scene = folder / f"{layout}.tif"
            rasterio.shutil.copy(folder / "source.tif", scene, bigtiff="if_safer", **options)
            print(compare(scene, url, sent, arguments.method, arguments.rounds), flush=True)
