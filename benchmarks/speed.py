"""Whole `rooftrace detect` commands, beside those of release 1.1.0 and the bare network.

Each command is a new process, timed from its start to its exit. Both releases start with empty
caches of their own, which the first scene fills. The large scenes are also timed in a running
process, as a worker does them.
"""

import argparse
import compileall
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import rasterio

from benchmarks import acquisitions
from benchmarks.memory import write_scene
from detector.fused import SHIPPED_MODEL
from detector.fused.network import Network
from detector.scan.contrast import to_grey
from testbed.released import extract_release
from worker.common.resources import allowed_cpus

_ROOT = Path(__file__).resolve().parents[1]
_JOB = Path(__file__).with_name("timed_job.py")
_BEFORE = "1.1.0"
_SUN = ["--sun-azimuth", "160", "--sun-elevation", "45"]
_SMALL = [str(acquisitions.EVAL / "vegas-0/item.json")]
_BARE_TILE_PX = 1024


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    buildings: int


@dataclass(frozen=True)
class Release:
    """A copy of a release's code, which has compiled no kernel and no network yet."""

    folder: Path

    def __post_init__(self) -> None:
        compileall.compile_dir(self.folder, quiet=1)  # as pip does

    @property
    def _environment(self) -> dict[str, str]:
        return os.environ | {
            "PYTHONPATH": str(self.folder),
            "NUMBA_CACHE_DIR": str(self.folder / "kernels"),
            "XDG_CACHE_HOME": str(self.folder / "cache"),
        }

    def worker_seconds(self, scenes: list[Path]) -> list[float]:
        """The time of each scene in one process that is already running."""
        command = [sys.executable, "-P", str(_JOB), *map(str, scenes)]
        return list(map(float, subprocess.check_output(command, env=self._environment).split()))

    def detect(self, arguments: list[str]) -> Timing:
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-P", "-c", "from worker.cli import main; main()", "detect"]
            started, spent = time.perf_counter(), _children_cpu_seconds()
            done = subprocess.run(
                [*command, *arguments, "--out", out],
                env=self._environment,
                capture_output=True,
            )
            seconds, cpu_seconds = time.perf_counter() - started, _children_cpu_seconds() - spent
        if done.returncode:
            raise RuntimeError(done.stderr.decode())
        count = json.loads(done.stdout)["properties"]["rooftrace:building_count"]
        return Timing(seconds, cpu_seconds, count)


def _children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def copy_working_tree(folder: Path) -> Path:
    for package in ("worker", "detector"):
        shutil.copytree(
            _ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    return folder


def write_scenes(folder: Path, megapixels: float) -> dict[str, Path]:
    """Each scene's file, by its name in the table. The slower kinds are smaller."""
    side = write_scene(folder / "town.tif", megapixels)
    with rasterio.open(folder / "town.tif") as file:
        town = file.read(1)
    scenes = {"all town": folder / "town.tif"}
    built = slice(side // 3, side // 3 + round(side * 0.1**0.5))
    for wood in acquisitions.WOODS:
        image = acquisitions.sea_and_wood(side, wood)
        image[built, built] = town[built, built] // 8
        scenes[f"nine tenths sea and {wood}"] = acquisitions.write(folder / f"{wood}.tif", image)
    small = town[: side // 2, : side // 2]
    fine = cv2.resize(small, None, fx=5 / 3, fy=5 / 3, interpolation=cv2.INTER_CUBIC)
    lossless: dict[str, Any] = {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}
    return scenes | {
        "a quarter of the town": acquisitions.write(folder / "small.tif", small),
        "the same, in pixels of 0.3 m": acquisitions.write(folder / "fine.tif", fine, zoom=5 / 3),
        "the same, in JPEG 2000": acquisitions.write(folder / "small.jp2", small, **lossless),
    }


def bare_cpu_seconds(scene: Path) -> float:
    """The network alone, on tiles that are in memory and do not overlap."""
    with rasterio.open(scene) as file:
        values = file.read(1)
    network, threads, side = Network(SHIPPED_MODEL), allowed_cpus(), _BARE_TILE_PX
    corners = list(product(range(0, len(values) - side + 1, side), repeat=2))[: 8 * threads]
    tiles = [values[top : top + side, left : left + side] for top, left in corners]
    greys = [to_grey(tile, tile > 0) for tile in tiles]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda grey: network.infer(grey, 340).size, greys[: 2 * threads]))
        started = time.process_time()
        list(pool.map(lambda grey: network.infer(grey, 340).size, greys))
        return (time.process_time() - started) * values.size / (len(greys) * side**2)


def decoding_cpu_seconds(scene: Path) -> float:
    started = time.process_time()
    with rasterio.open(scene) as file:
        file.read(1)
    return time.process_time() - started


def compare(name: str, arguments: list[str], releases: list[Release], rounds: int) -> Timing:
    """Prints a row of the table. The releases take turns, since a machine's speed drifts."""
    turns = [[release.detect(arguments) for release in releases] for _ in range(rounds)]
    before, now = map(min, zip(*turns, strict=True))
    cells = [
        f"{now.seconds:.1f} | {before.seconds / now.seconds:.2f}",
        f"{now.cpu_seconds:.1f} | {before.cpu_seconds / now.cpu_seconds:.2f}",
        f"{now.buildings:,} | {before.buildings:,}",
    ]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return now


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks speed", description=__doc__)
    parser.add_argument("megapixels", nargs="?", type=float, default=67)
    parser.add_argument("--rounds", type=int, default=2, help="of which the quickest is kept")
    arguments = parser.parse_args()
    rounds = arguments.rounds
    with tempfile.TemporaryDirectory() as folder:
        scenes = write_scenes(Path(folder), arguments.megapixels)
        old = extract_release(Path(folder, "before"), _BEFORE)
        releases = [Release(old), Release(copy_working_tree(Path(folder, "now")))]
        print(
            f"| scene | seconds | times as fast as {_BEFORE} | CPU seconds | times as fast "
            f"| buildings | in {_BEFORE} |\n|---|" + "--:|" * 6
        )
        compare("the first scene after installing", _SMALL, releases, 1)
        compare("the same small scene again", _SMALL, releases, rounds + 1)
        *large, tiff, _, jpeg = scenes
        now = {
            name: compare(name, [str(path), *_SUN], releases, rounds if name in large else 1)
            for name, path in scenes.items()
        }
        running = releases[1].worker_seconds([scenes[name] for name in large])
        times = now["all town"].cpu_seconds / bare_cpu_seconds(scenes["all town"])
        decoder = decoding_cpu_seconds(scenes[jpeg]) - decoding_cpu_seconds(scenes[tiff])
    extra = now[jpeg].cpu_seconds - now[tiff].cpu_seconds
    print(f"\nThe town takes {times:.2f} times the CPU seconds of the bare network.")
    print(f"JPEG 2000 adds {extra:.1f} CPU seconds, of which {decoder:.1f} are the decoder's.")
    megapixels = acquisitions.side_of(arguments.megapixels) ** 2 / 1e6
    print("\n| scene | Mpx/s in a running worker |\n|---|--:|")
    for name, seconds in zip(large, running, strict=True):
        print(f"| {name} | {megapixels / seconds:.1f} |")
