"""The default method from file to written outputs, against its bare network."""

import argparse
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import rasterio

from benchmarks.memory import write_scene
from detector.fused import SHIPPED_MODEL
from detector.fused.network import Network
from detector.scan.contrast import to_grey
from worker.cpus import allowed_cpus
from worker.pipeline import process, warm_up
from worker.settings.pipeline import PipelineSettings
from worker.stac.source import bare_raster

_SUN = {"view:sun_azimuth": 160, "view:sun_elevation": 45}
_BARE_TILES_PX = (256, 512, 1024)


def bare_pace(scene: Path, tile_px: int, threads: int) -> float:
    """Mpx/s of the network alone, on tiles that are in memory and do not overlap."""
    with rasterio.open(scene) as raster:
        values = raster.read(1)
    grey, network = to_grey(values, values > 0), Network(SHIPPED_MODEL)
    corners = product(range(0, len(grey), tile_px), repeat=2)
    tiles = [grey[top : top + tile_px, left : left + tile_px].copy() for top, left in corners]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(network.infer, tiles[:threads], [340.0] * threads))
        started = time.perf_counter()
        for _ in pool.map(network.infer, tiles, [340.0] * len(tiles)):
            pass
        return grey.size / 1e6 / (time.perf_counter() - started)


def pipeline_pace(scene: Path, settings: PipelineSettings) -> float:
    started = time.perf_counter()
    result = process(bare_raster(str(scene)).stating(_SUN), settings, force=True)
    return result.area_km2 * 4 / (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks fused", description=__doc__)
    parser.add_argument("megapixels", nargs="?", type=float, default=100)
    megapixels, threads = parser.parse_args().megapixels, allowed_cpus()
    paces = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        settings = PipelineSettings(output_url=folder, allowed_prefixes=("file://",))
        warm_up(settings)
        scenes = {grid: Path(folder, f"{grid}.tif") for grid in ("UTM", "degrees")}
        for grid, scene in scenes.items():
            side = write_scene(scene, megapixels, in_degrees=grid == "degrees")
        # In turns, and the best of each, since a shared machine's speed drifts.
        for tile_px in _BARE_TILES_PX:
            paces["bare network"].append(bare_pace(scenes["UTM"], tile_px, threads))
            for grid, scene in scenes.items():
                paces[f"file to outputs, scene in {grid}"].append(pipeline_pace(scene, settings))
    print(f"{side**2 / 1e6:.0f} Mpx of real pixels, {threads} threads\n")
    print("| | Mpx/s in each round | best | time against the network |\n|---|---|---|---|")
    for name, rounds in paces.items():
        each, best = ", ".join(f"{pace:.2f}" for pace in rounds), max(rounds)
        print(f"| {name} | {each} | {best:.2f} | {max(paces['bare network']) / best:.2f} |")
