"""Time and peak memory of `rooftrace compare`, beside `rooftrace detect` on the same two scenes.

The scenes are real suburbs in two years, laid side by side, so that every tile is built up and the
judge meets as much doubt as it does in use.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import rasterio
import shapely
import tifffile

from benchmarks.changes import IMAGERY
from worker.common.fields import Json
from worker.results.columns import box_column
from worker.results.writers import GeoParquetWriter

_SITE_PX, _SITES = 256, 90
_ROOFTRACE = [sys.executable, "-c", "from worker.cli import main; main()"]
_LAYER_BATCH = 100_000


class TimedRun(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float
    items: list[Json]


def write_scene(path: Path, megapixels: float, year: int, east_m: float) -> Path:
    blocks = []
    for site in sorted(IMAGERY.glob(f"repeat/palm_springs-*.{year}.tif"))[:_SITES]:
        with rasterio.open(site) as raster:
            blocks.append(zlib.compress((raster.read(1).astype("<u2") * 8 + 1).tobytes(), 1))
    across = math.ceil(math.sqrt(megapixels * 1e6) / _SITE_PX)
    order = np.random.default_rng(0).integers(len(blocks), size=across**2)
    tifffile.imwrite(
        path,
        (blocks[index] for index in order),
        shape=(across * _SITE_PX,) * 2,
        dtype="uint16",
        tile=(_SITE_PX,) * 2,
        compression="zlib",
        bigtiff=True,
        extratags=[
            ("ModelPixelScaleTag", "d", 3, (0.5, 0.5, 0), True),
            ("ModelTiepointTag", "d", 6, (0, 0, 0, 620_000 + east_m, 3_350_000, 0), True),
            ("GeoKeyDirectoryTag", "H", 12, (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32614), True),
        ],
    )
    return path


def write_layer(path: Path, own: Path, count: int) -> Path:
    """A result's footprints, and so many others on other ground."""
    rows = pq.read_table(own, columns=["id", "bbox", "geometry"]).replace_schema_metadata()
    writer = GeoParquetWriter(path, may_be_cut=False, columns=rows.schema)
    x, y = np.indices((400, _LAYER_BATCH // 400)).reshape(2, -1) * 3e-4
    shapes = shapely.box(x, y, x + 1e-4, y + 1e-4)
    elsewhere = [pa.repeat("other", len(shapes)), box_column(shapes), shapely.to_wkb(shapes)]
    for batch in rows.to_batches(10_000):
        writer.add(batch)
    for _ in range(count // _LAYER_BATCH):
        writer.add(pa.record_batch(elsewhere, schema=rows.schema))
    writer.close()
    return path


def run(*arguments: object) -> TimedRun:
    started = time.perf_counter()
    with subprocess.Popen([*_ROOFTRACE, *map(str, arguments)], stdout=subprocess.PIPE) as job:
        assert job.stdout
        items = list(map(json.loads, job.stdout))
        _, status, used = os.wait4(job.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), job.args)
    cpu_seconds = used.ru_utime + used.ru_stime
    return TimedRun(time.perf_counter() - started, cpu_seconds, used.ru_maxrss / 1e6, items)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks comparing", description=__doc__)
    parser.add_argument("megapixels", nargs="?", type=float, default=300)
    parser.add_argument("--layer", type=int, default=10_000_000, help="buildings in the layer")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm = [write_scene(folder / f"{year}.tif", 1, year, 0) for year in (2016, 2018)]
        run("compare", *warm, "--out", folder / "warm")  # compiles the kernels and networks
        before = write_scene(folder / "before.tif", arguments.megapixels, 2018, 0)
        after = write_scene(folder / "after.tif", arguments.megapixels, 2020, 3.2)
        detect = run("detect", before, after, "--out", folder / "detected")
        compare = run("compare", before, after, "--out", folder / "compared")
        runs = {"detect both": detect, "compare": compare}
        own = Path(detect.items[0]["assets"]["geoparquet"]["href"])
        for count in (0, arguments.layer) if arguments.layer else ():
            layer = write_layer(folder / f"{count}.parquet", own, count)
            title = f"a stored result with a layer of {count:,} more"
            runs[title] = run("compare", layer, after, "--out", folder / "compared")
    print("| run | seconds | CPU seconds | times detect's CPU | peak GB |\n" + "|---" * 5 + "|")
    for title, each in runs.items():
        ratio = each.cpu_seconds / detect.cpu_seconds
        times = f"{each.seconds:.0f} | {each.cpu_seconds:.1f}"
        print(f"| {title} | {times} | {ratio:.2f} | {each.peak_gb:.2f} |")
    print(compare.items[0]["properties"]["rooftrace:counts"])
