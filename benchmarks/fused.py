"""The default method from file to written outputs, against its bare network."""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import rasterio

from benchmarks.memory import write_scene
from detector.fused import SHIPPED_MODEL
from detector.fused.network import Network
from detector.stretch import Stretch
from worker.cpus import allowed_cpus
from worker.pipeline import process, warm_up
from worker.settings.pipeline import PipelineSettings
from worker.stac.source import bare_raster

_SUN = {"view:sun_azimuth": 160, "view:sun_elevation": 45}


def bare_seconds(scene: Path, threads: int) -> float:
    """The network alone, on tiles that are in memory and do not overlap, at their best size."""
    with rasterio.open(scene) as raster:
        values = raster.read(1)
    grey, network = Stretch.of(values.ravel()).apply(values, values > 0), Network(SHIPPED_MODEL)
    best = float("inf")
    for side in (256, 512, 1024):
        corners = product(range(0, len(grey), side), repeat=2)
        tiles = [grey[top : top + side, left : left + side].copy() for top, left in corners]
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(network.believe, tiles[:threads], [340.0] * threads))
            started = time.perf_counter()
            for _ in pool.map(network.believe, tiles, [340.0] * len(tiles)):
                pass
            best = min(best, time.perf_counter() - started)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks fused", description=__doc__)
    parser.add_argument("megapixels", nargs="?", type=float, default=100)
    megapixels, threads = parser.parse_args().megapixels, allowed_cpus()
    with tempfile.TemporaryDirectory() as folder:
        settings = PipelineSettings(output_url=folder, allowed_prefixes=("file://",))
        warm_up(settings)
        scenes = {grid: Path(folder, f"{grid}.tif") for grid in ("UTM", "degrees")}
        for grid, scene in scenes.items():
            side = write_scene(scene, megapixels, in_degrees=grid == "degrees")
        bare_pace = side**2 / 1e6 / bare_seconds(scenes["UTM"], threads)
        print(f"{side**2 / 1e6:.0f} Mpx of real pixels, {threads} threads\n")
        print("| | buildings | Mpx/s | time against the network |\n|---|---|---|---|")
        print(f"| bare network | | {bare_pace:.2f} | 1.00 |")
        for grid, scene in scenes.items():
            started = time.perf_counter()
            result = process(bare_raster(str(scene)).stating(_SUN), settings)
            pace = result.area_km2 * 4 / (time.perf_counter() - started)
            row = f"{result.building_count:,} | {pace:.2f} | {bare_pace / pace:.2f}"
            print(f"| file to outputs, scene in {grid} | {row} |", flush=True)
