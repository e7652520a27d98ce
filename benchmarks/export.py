"""Time and peak memory of `rooftrace export` as the output grows, on rendered footprints.

python -m benchmarks export                          # 1 and 10 million footprints, each format
python -m benchmarks export 0.5 --format parquet fgb
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from benchmarks.city import City
from worker.demo.service import ROOFTRACE
from worker.export import SUFFIXES

_SCENE_BUILDINGS = 500_000
_QUERY = (1.90, 44.10, 1.9125, 44.109)  # a square kilometre of the first city


def measure(output: Path | str, file: Path, *options: str) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak gigabytes."""
    started = time.perf_counter()
    process = subprocess.Popen([ROOFTRACE, "export", output, file, *options])
    peak_kb = 0
    # The peak that wait4 gives starts from this process's own, so the child's is read as it runs.
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        peak_kb = int(found[1]) if found else peak_kb
        time.sleep(0.05)
    _, status, usage = ended
    if status:
        raise SystemExit("the export failed")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak_kb * 1024 / 1e9


def groups_read(file: Path) -> str:
    """How many row groups the statistics of `bbox` leave to a box query."""
    west, south, east, north = _QUERY
    metadata, read = pq.read_metadata(file), 0
    first = [metadata.schema.column(at).path for at in range(metadata.num_columns)].index(
        "bbox.xmin"
    )
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        edges: list[Any] = [group.column(first + at).statistics for at in range(4)]
        xmin, ymin, xmax, ymax = edges
        read += xmin.min <= east and xmax.max >= west and ymin.min <= north and ymax.max >= south
    return f", a square kilometre reads {read} of {metadata.num_row_groups} row groups"


def main() -> None:
    formats = [suffix[1:] for suffix in SUFFIXES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=float, default=[1, 10])
    parser.add_argument("--format", nargs="+", choices=formats, default=formats)
    asked = parser.parse_args()
    city, scenes, first_rate = City(_SCENE_BUILDINGS), 0, dict[str, float]()
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "output")
        for millions in sorted(asked.millions):
            while scenes * _SCENE_BUILDINGS < millions * 1e6:
                city.store(output, scenes)
                scenes += 1
            for name in asked.format:
                wall, cpu, peak = measure(output, file := Path(folder, f"all.{name}"))
                ratio = cpu / scenes / first_rate.setdefault(name, cpu / scenes)
                print(
                    f"{name:8} {scenes * _SCENE_BUILDINGS:>10,}: {wall:.0f} s, {cpu:.0f} s of CPU "
                    f"({ratio:.2f} times the first size's for each row), peak {peak:.2f} GB, "
                    f"file {file.stat().st_size / 1e9:.2f} GB"
                    + (groups_read(file) if name == "parquet" else ""),
                    flush=True,
                )
                file.unlink()
