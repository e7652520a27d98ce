"""Headless Chromium that reaches nothing but loopback, and `rooftrace view` as a process."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from selenium import webdriver

from worker.demo.service import ROOFTRACE, neutral_environment

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1440,900",
)
_IDLE = """
  const frame = () => new Promise(requestAnimationFrame);
  const pause = () => new Promise((resume) => setTimeout(resume, 25));
  const busy = "#map[aria-busy=true], .leaflet-zoom-anim";
  await frame();
  do await pause(); while (document.querySelector(busy));
  await frame().then(frame);
"""


def has_chromium() -> bool:
    return bool(shutil.which("chromium") and shutil.which("chromedriver"))


@contextmanager
def chromium(*flags: str) -> Iterator[Any]:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (*_FLAGS, *flags, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    # With the driver named, Selenium does not start its manager, which downloads and reports.
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        driver.set_script_timeout(120)
        yield driver


def wait_until_drawn(driver: Any) -> None:
    driver.execute_script(_IDLE)


@contextmanager
def viewing(results: Path) -> Iterator[str]:
    """Gives the map's address."""
    command = [ROOFTRACE, "view", str(results), "--no-browser"]
    # With no credentials to be found, a source in S3 fails before any connection is made.
    no_files = dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
    env = neutral_environment() | no_files | {"AWS_EC2_METADATA_DISABLED": "true"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=env) as process:
        try:
            assert process.stdout
            yield process.stdout.readline().decode().strip()
        finally:
            process.terminate()
