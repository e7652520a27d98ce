"""Peak memory and time of `rooftrace detect` as the scene grows.

python -m benchmarks memory                          # 300 and 3,000 Mpx, by the default method
python -m benchmarks memory 300 --method igv dmp hough
"""

import argparse
import csv
import json
import math
import subprocess
import sys
import tempfile
import time
import zlib
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import psutil
import tifffile

from detector import METHODS

CHIPS = Path(__file__).resolve().parents[2] / "shared/imagery/train"
_BLOCK_PX = 512
_DETECT = [sys.executable, "-c", "from worker.cli import main; main()", "detect"]
_SUN = ["--sun-azimuth", "160", "--sun-elevation", "45"]


def write_scene(
    path: Path, megapixels: float, *, in_degrees: bool = False, town_px: int | None = None
) -> int:
    """An 11-bit GeoTIFF of real half-metre chips, each compressed once. Gives its side.

    With `town_px`, only that many rows are town, and the rest is calm sea.
    """
    blocks = _compressed_chips()
    across = math.ceil(math.sqrt(megapixels * 1e6) / _BLOCK_PX)
    order = np.random.default_rng(0).integers(len(blocks), size=across**2)
    if town_px:
        order[town_px // _BLOCK_PX * across :] = len(blocks)
        sea = np.random.default_rng(0).integers(200, 204, (_BLOCK_PX,) * 2, "<u2")
        blocks.append(zlib.compress(sea.tobytes(), 1))
    scale, corner, keys = (0.5, 0.5), (620_000.0, 3_350_000.0), (1024, 0, 1, 1, 3072, 0, 1, 32614)
    if in_degrees:  # 0.45 by 0.52 m, so that it has to be resampled
        scale, corner, keys = (4.7e-6, 4.7e-6), (-97.8, 30.3), (1024, 0, 1, 2, 2048, 0, 1, 4326)
    tifffile.imwrite(
        path,
        (blocks[index] for index in order),
        shape=(across * _BLOCK_PX,) * 2,
        dtype="uint16",
        tile=(_BLOCK_PX,) * 2,
        compression="zlib",
        bigtiff=True,
        extratags=[
            ("ModelPixelScaleTag", "d", 3, (*scale, 0), True),
            ("ModelTiepointTag", "d", 6, (0, 0, 0, *corner, 0), True),
            ("GeoKeyDirectoryTag", "H", 12, (1, 1, 0, 2, *keys), True),
        ],
    )
    return across * _BLOCK_PX


def _compressed_chips() -> list[bytes]:
    with (CHIPS / "index.csv").open() as index:
        names = [row["image"] for row in csv.DictReader(index) if row["place"] == "austin"]
    greys = (np.asarray(cv2.imread(str(CHIPS / name), cv2.IMREAD_GRAYSCALE)) for name in names)
    chips = (grey[:_BLOCK_PX, :_BLOCK_PX].astype("<u2") * 8 + 1 for grey in greys)
    return [zlib.compress(chip.tobytes(), 1) for chip in chips]


def measure(scene: Path, method: str) -> tuple[float, int, int]:
    """Seconds, the most bytes that all its processes held at once, and buildings found."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile() as printed:
        command = [*_DETECT, str(scene), "--out", out, "--method", method, *_SUN]
        started, peak = time.perf_counter(), 0
        with subprocess.Popen(command, stdout=printed) as job:
            while job.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    parent = psutil.Process(job.pid)
                    family = (parent, *parent.children(recursive=True))
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                time.sleep(0.05)
        seconds = time.perf_counter() - started
        if job.returncode:
            raise subprocess.CalledProcessError(job.returncode, command)
        printed.seek(0)
        return seconds, peak, json.load(printed)["properties"]["rooftrace:building_count"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks memory", description=__doc__)
    parser.add_argument("megapixels", nargs="*", type=float, default=[300, 3000])
    parser.add_argument("--method", nargs="+", choices=list(METHODS), default=["fused"])
    parser.add_argument("--in-degrees", action="store_true", help="a scene that needs resampling")
    parser.add_argument("--town-px", type=int, help="rows of town, above calm sea; else all")
    arguments = parser.parse_args()
    first_seconds: dict[str, float] = {}
    print("| method | Mpx | buildings | seconds | times the first | peak GB |\n" + "|---" * 6 + "|")
    for megapixels in arguments.megapixels:
        with tempfile.TemporaryDirectory() as folder:
            scene = Path(folder, "scene.tif")
            side = write_scene(
                scene, megapixels, in_degrees=arguments.in_degrees, town_px=arguments.town_px
            )
            for method in arguments.method:
                seconds, peak, buildings = measure(scene, method)
                ratio = seconds / first_seconds.setdefault(method, seconds)
                print(
                    f"| {method} | {side**2 / 1e6:,.0f} | {buildings:,} | {seconds:,.0f} "
                    f"| {ratio:.1f} | {peak / 1e9:.2f} |",
                    flush=True,
                )
