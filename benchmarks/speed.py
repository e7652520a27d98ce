"""The default method from file to written result, beside release 1.0.0 and the bare network."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import rasterio

from benchmarks import acquisitions
from benchmarks.memory import write_scene
from detector.fused import SHIPPED_MODEL
from detector.fused.network import Network
from detector.scan.contrast import to_grey
from detector.types import Array
from testbed.released import extract_release
from worker.common.resources import allowed_cpus

_JOB = Path(__file__).with_name("timed_job.py")
_BARE_TILE_PX = 1024


def write_scenes(folder: Path, megapixels: float) -> dict[str, tuple[Path, float]]:
    """Each scene's file, and its megapixels at half a metre. The slower kinds are smaller.

    The first also pays for compiling the network, so it is timed again later.
    """
    side = write_scene(folder / "town.tif", megapixels)
    with rasterio.open(folder / "town.tif") as file:
        town = file.read(1)
    empty, built = acquisitions.sea_and_wood(side), round(side * 0.1**0.5)
    middle = np.s_[side // 3 : side // 3 + built, side // 3 : side // 3 + built]
    empty[middle] = town[middle] // 8
    mostly_empty = acquisitions.write(folder / "empty.tif", empty)
    small = town[: side // 2, : side // 2]
    fine = cv2.resize(small, None, fx=5 / 3, fy=5 / 3, interpolation=cv2.INTER_CUBIC)
    lossless: dict[str, Any] = {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}
    whole, quarter = side**2 / 1e6, small.size / 1e6
    return {
        "nine tenths sea and wood, in a new process": (mostly_empty, whole),
        "all town": (folder / "town.tif", whole),
        "nine tenths sea and wood": (mostly_empty, whole),
        "town at 0.3 m": (acquisitions.write(folder / "fine.tif", fine, zoom=5 / 3), quarter),
        "town in JPEG 2000": (acquisitions.write(folder / "town.jp2", small, **lossless), quarter),
    }


def job_seconds(scenes: list[Path], code: Path) -> Array:
    command = [sys.executable, "-P", str(_JOB), *map(str, scenes)]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(code)})
    return np.array(printed.split(), float)


def bare_seconds(scene: Path) -> float:
    """The network alone, on tiles that are in memory and do not overlap."""
    with rasterio.open(scene) as file:
        values = file.read(1)
    network, threads, side = Network(SHIPPED_MODEL), allowed_cpus(), _BARE_TILE_PX
    corners = product(range(0, len(values) - side + 1, side), repeat=2)
    tiles = [values[top : top + side, left : left + side] for top, left in corners]
    greys = [to_grey(tile, tile > 0) for tile in tiles]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda grey: network.infer(grey, 340).size, greys[: 2 * threads]))
        started = time.perf_counter()
        list(pool.map(lambda grey: network.infer(grey, 340).size, greys))
        return (time.perf_counter() - started) * values.size / (len(greys) * side**2)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks speed", description=__doc__)
    parser.add_argument("megapixels", nargs="?", type=float, default=100)
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scenes = write_scenes(Path(folder), arguments.megapixels)
        paths = [path for path, _ in scenes.values()]
        codes = extract_release(Path(folder, "released")), _JOB.parents[1]
        town, town_size = scenes["all town"]
        # In turns, and the best of each, since a shared machine's speed drifts.
        rounds = [
            ([job_seconds(paths, code) for code in codes], bare_seconds(town))
            for _ in range(arguments.rounds)
        ]
    (before, now), bare = np.min([jobs for jobs, _ in rounds], 0), min(each for _, each in rounds)
    print("| scene | Mpx | 1.0.0, Mpx/s | now, Mpx/s | times as fast |\n" + "|---" * 5 + "|")
    for (name, (_, size)), old, new in zip(scenes.items(), before, now, strict=True):
        print(f"| {name} | {size:.0f} | {size / old:.1f} | {size / new:.1f} | {old / new:.2f} |")
    pace, times = town_size / bare, now[paths.index(town)] / bare
    print(f"\nThe bare network: {pace:.1f} Mpx/s. The town takes {times:.2f} times as long.")
