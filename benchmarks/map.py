"""How long the map takes to draw one rendered scene in Chromium, with nothing cached.

python -m benchmarks map            # 500,000 footprints
python -m benchmarks map 50000
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from benchmarks.city import City
from testbed.browser import chromium, viewing, wait_until_drawn

_SLIDE = """
  const slider = document.getElementById("threshold");
  slider.value = 0.8;
  slider.dispatchEvent(new Event("input"));
"""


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("buildings", nargs="?", type=int, default=500_000)
    city = City(buildings := parser.parse_args().buildings)
    print(f"{buildings:,} footprints on a scene of {city.side_px:,} px a side")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as held:
        city.store(Path(folder), 0, with_imagery=True)
        driver = held.enter_context(chromium())
        driver.get("data:,")  # the browser's own start is not the map's
        with timed("starting the server"):
            url = held.enter_context(viewing(Path(folder)))
        with timed("first view"):
            driver.get(url)
            wait_until_drawn(driver)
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
        if driver.find_element("id", "notice").is_displayed():
            raise SystemExit(driver.find_element("id", "notice").text)
