"""The commands of the README and of the first scene's page, as a newcomer would type them."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
import urllib3

from testbed.waiting import wait_for
from worker.demo.service import ROOFTRACE, neutral_environment

ROOT = Path(__file__).parents[1]
INSTALLING = ("make ", ". .venv/bin/activate")
"""The tests run in what these make. `rooftrace demo` stands in for `make demo`."""


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    return [line for block in blocks for line in block.splitlines()]


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    env = neutral_environment() | {"BROWSER": "true"}
    env["PATH"] = f"{Path(ROOFTRACE).parent}:{env['PATH']}"
    options = {"cwd": tmp_path_factory.mktemp("checkout"), "env": env, "text": True}
    subprocess.run([ROOFTRACE, "demo"], check=True, capture_output=True, **options)
    return options


def serves_a_map(command, options):
    log = options["cwd"] / "view.log"
    with (
        log.open("w") as said,
        subprocess.Popen(shlex.split(command), stdout=said, stderr=said, **options) as server,
    ):
        try:
            url = wait_for(lambda: re.search(r"http://127\S+", log.read_text()), "the map")[0]
            return b"<html" in urllib3.request("GET", url).data
        finally:
            server.terminate()


@pytest.mark.parametrize("page", ["README.md", "docs/first-scene.md"])
def test_the_commands_on_one_scene(shell, page):
    others = (*INSTALLING, "export ", "rooftrace worker")
    typed = [line for line in commands(page) if not line.startswith(others)]
    assert len(typed) >= 3
    for command in typed:
        if command.startswith("rooftrace view"):
            assert serves_a_map(command, shell)
        else:
            done = subprocess.run(["sh", "-c", command], capture_output=True, **shell)
            assert done.returncode == 0, f"{command}\n{done.stderr}"


def test_the_readmes_worker(stack):
    """With our own broker, bucket and topic names, none of which exist yet."""
    lines = (shlex.split(line, comments=True) for line in commands("README.md"))
    stated = dict(words[1].split("=") for words in lines if words[0] == "export")
    assert stated.keys() & stack.env.keys() == {"ROOFTRACE_KAFKA_BOOTSTRAP", "ROOFTRACE_OUTPUT_URL"}
    worker = stack.worker(env=stated | stack.env)
    worker.start()
    assert worker.get("/readyz")[0] == 200
