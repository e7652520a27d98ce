"""How long the map takes to draw rendered results in Chromium.

python -m benchmarks map                    # one scene of 500,000 footprints, with nothing cached
python -m benchmarks map 50000
python -m benchmarks map --results 20000    # many small scenes, on a first and a second start
"""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import urllib3

from benchmarks.city import City
from testbed.browser import chromium, viewing, wait_until_drawn

_SLIDE = """
  const slider = document.getElementById("threshold");
  slider.value = 0.8;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
"""
_SMALL_SCENE_BUILDINGS = 50
_OTHER_FILES = ("footprints.geojson", "coverage.geojson", "preview.png", "preview.png.aux.xml")


@contextmanager
def timed(step: str) -> Iterator[None]:
    started, spent = time.perf_counter(), _cpu_seconds()
    yield
    wall = time.perf_counter() - started
    cpu = {name: seconds - spent[name] for name, seconds in _cpu_seconds().items()}
    print(f"{step:20} {wall:.2f} s (CPU: server {cpu['server']:.2f}, browser {cpu['browser']:.2f})")


def _cpu_seconds() -> dict[str, float]:
    seconds: dict[str, float] = {"server": 0, "browser": 0}
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            seconds["browser" if "chrom" in child.name() else "server"] += sum(
                child.cpu_times()[:4]
            )
    return seconds


@contextmanager
def first_view(output: Path, driver: Any, buildings: int) -> Iterator[str]:
    """Times the start and the first view, which must count every building. Gives the address."""
    with ExitStack() as held:
        with timed("starting the server"):
            url = held.enter_context(viewing(output))
        with timed("first view"):
            driver.get(url)
            wait_until_drawn(driver)
        if (shown := driver.find_element("id", "shown").text) != f"{buildings:,}":
            raise SystemExit(f"the map counts {shown} buildings")
        yield url
        if driver.find_element("id", "notice").is_displayed():
            raise SystemExit(driver.find_element("id", "notice").text)
        driver.get("data:,")


def one_large_scene(output: Path, driver: Any, buildings: int) -> None:
    city = City(buildings)
    print(f"{buildings:,} footprints on a scene of {city.side_px:,} px a side")
    city.store(output, 0, with_imagery=True)
    with first_view(output, driver, buildings) as url:
        with timed("moving the slider"):
            driver.execute_script(_SLIDE)
            wait_until_drawn(driver)
        centre = driver.current_url.partition("#")[2].partition("/")[2]
        for zoom in (18, 16, 15, 14, 13):
            with timed(f"zoom to level {zoom}"):
                driver.get(f"{url}#{zoom}/{centre}")
                wait_until_drawn(driver)
            if not driver.current_url.startswith(f"{url}#{zoom}/") or not centre:
                raise SystemExit("the map did not move")


def many_results(output: Path, driver: Any, count: int) -> None:
    """The results share one file of footprints, and their Items lie half a degree apart."""
    City(_SMALL_SCENE_BUILDINGS).store(output, 0)
    (first,) = output.iterdir()
    item = json.loads((first / "item.json").read_text())
    corners, box = np.array(item["geometry"]["coordinates"]), np.array(item["bbox"])
    for number in range(1, count):
        shift = np.multiply(divmod(number, 100), (0.5, -0.5))
        item |= {"id": f"city-{number}", "bbox": (box + np.tile(shift, 2)).tolist()}
        item["geometry"]["coordinates"] = (corners + shift).tolist()
        item["properties"]["rooftrace:source_id"] = item["id"]
        (folder := output / item["id"]).mkdir()
        (folder / "item.json").write_text(json.dumps(item))
        (folder / "footprints.parquet").hardlink_to(first / "footprints.parquet")
        for name in _OTHER_FILES:
            (folder / name).touch()
    print(f"{count:,} results")
    with ExitStack() as held:
        with timed("first start"):
            url = held.enter_context(viewing(output))
        with timed("first count"):
            urllib3.request("GET", f"{url}histograms", timeout=None)
    with first_view(output, driver, count * _SMALL_SCENE_BUILDINGS):
        pass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("buildings", nargs="?", type=int, default=500_000)
    parser.add_argument("--results", type=int, help="so many small scenes instead")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, chromium() as driver:
        os.environ["XDG_CACHE_HOME"] = f"{folder}/cache"
        driver.get("data:,")  # the browser's own start is not the map's
        if arguments.results:
            many_results(Path(folder, "out"), driver, arguments.results)
        else:
            one_large_scene(Path(folder, "out"), driver, arguments.buildings)
