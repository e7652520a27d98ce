"""`rooftrace demo`, outside the checkout."""

import json
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from confluent_kafka.admin import AdminClient

from worker.demo.service import ROOFTRACE, neutral_environment


def demo(folder, **variables):
    """Its exit code, what it printed, and the names of the processes that it left."""
    env = neutral_environment() | variables
    done = subprocess.run([ROOFTRACE, "demo"], cwd=folder, env=env, capture_output=True, text=True)
    left = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            left += [process.name()] * (process.cwd() == str(folder))
    return done.returncode, done.stdout + done.stderr, left


@pytest.mark.slow
def test_it_needs_no_java_and_leaves_outputs_but_no_process(tmp_path):
    code, said, left = demo(tmp_path, PATH="/nowhere", ROOFTRACE_INPUT_TOPIC="not.the.demo")
    assert (code, left) == (0, []), said
    assert float(re.search(r"F1 ([\d.]+)", said)[1]) > 0.7
    assert (tmp_path / re.search(r"preview +(\S+)", said)[1]).read_bytes().startswith(b"\x89PNG")
    result = json.loads((tmp_path / "out/demo/item.json").read_text())
    assert result["properties"]["rooftrace:warnings"] == []
    hrefs = [each["href"] for each in (*result["assets"].values(), *result["links"])]
    assert all(Path(href.removeprefix("file://")).is_file() for href in hrefs)
    new, gone = re.search(r"(\d+) new, (\d+) gone", said).groups()
    assert min(int(new), int(gone)) >= 4
    assert said.split()[-3:] == [ROOFTRACE, "view", "out/demo"]


def test_it_uses_a_named_broker_and_leaves_no_topic_there(kafka, tmp_path):
    variables = {"ROOFTRACE_KAFKA_BOOTSTRAP": kafka.bootstrap, "ROOFTRACE_METHOD": "igv"}
    code, said, left = demo(tmp_path, **variables)
    assert (code, left) == (0, []), said
    assert f"your broker at {kafka.bootstrap}" in said
    topics = AdminClient(kafka.client_config()).list_topics(timeout=60).topics
    assert [topic for topic in topics if "demo" in topic] == []
