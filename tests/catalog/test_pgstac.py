"""The manual's commands and programs for catalogues, against real pgstac and stac-fastapi."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from confluent_kafka import Producer
from pystac_client import Client

from testbed.waiting import wait_for
from tests.absent import absent
from tests.catalog.outputs import MARKUP, detect

PAGES = [Path(__file__).parents[2] / "docs" / name for name in ("results.md", "contributing.md")]


def example(holding):
    text = "".join(page.read_text() for page in PAGES)
    blocks = re.findall(r"```\w+\n(.*?)```", text, re.DOTALL)
    return next(block for block in blocks if holding in block)


def environment(pgstac):
    database = urlsplit(pgstac.dsn)
    login = {"PGUSER": database.username, "PGPASSWORD": database.password}
    place = {"PGHOST": database.hostname, "PGPORT": str(database.port), "PGDATABASE": "postgres"}
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return login | place | {"PATH": path, "STAC_API_URL": pgstac.url}


def run(command, pgstac, folder):
    done = subprocess.run(
        command, env=environment(pgstac), cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.usefixtures("graded")
def test_results_load_as_they_are_and_come_back_whole(pgstac, copy, tmp_path, validate):
    if not shutil.which("jq"):
        absent("the manual's commands need jq: `apt-get install jq`")
    results = copy.rename(tmp_path / "results")
    old = next(results.glob("scene-*")).rename(tmp_path / "old")
    runs = [
        detect(tmp_path, "demo-town", output_url=str(results), min_confidence=c) for c in (0, 1)
    ]
    run(["bash", "-eo", "pipefail", "-c", example("load collections")], pgstac, tmp_path)
    stored = {
        file.parent.name: json.loads(file.read_text()) for file in results.glob("*/item.json")
    }

    def search(**terms):
        found = Client.open(pgstac.url).search(collections=["rooftrace-footprints"], **terms)
        return {item["id"]: item for item in found.items_as_dicts()}

    assert search().keys() == stored.keys()
    for name, item in search().items():
        validate(item, "item.json")
        stated = {key: v for key, v in stored[name]["properties"].items() if v is not None}
        assert (item["properties"], item["assets"]) == (stated, stored[name]["assets"])
    for terms, source in (
        ({"bbox": [-180, -17, -179, -16]}, "across"),
        ({"datetime": "2021"}, MARKUP),
    ):
        assert [i["properties"]["rooftrace:source_id"] for i in search(**terms).values()] == [
            source
        ]
    current = run([sys.executable, "-c", example("pystac_client")], pgstac, tmp_path)
    assert current.strip() == runs[-1]["assets"]["geoparquet"]["href"]

    old.rename(results / "old")
    run(["bash", "-eo", "pipefail", "-c", example("jq")], pgstac, tmp_path)
    (added,) = (item for name, item in search().items() if name not in stored)
    validate(added, "item.json")


@pytest.mark.usefixtures("graded")
def test_the_manuals_consumer_loads_the_topic(pgstac, kafka, tmp_path):
    first, last = (detect(tmp_path, name, collection="from-kafka") for name in ("first", "last"))
    pgstac.request(
        "POST", "collections", json.loads((tmp_path / "out/collection.json").read_text())
    )
    producer, topic = Producer(kafka.client_config()), "catalog.results"
    kafka.create_topics(topic)
    for item in (first, first, last):
        producer.produce(topic, json.dumps(item), partition=0)
    assert producer.flush(60) == 0
    env = {"ROOFTRACE_KAFKA_BOOTSTRAP": kafka.bootstrap, "ROOFTRACE_OUTPUT_TOPIC": topic}
    command = [sys.executable, "-c", example("Consumer")]
    with subprocess.Popen(command, env=environment(pgstac) | env) as consumer:
        try:
            loaded = lambda: pgstac.request("GET", "search?collections=from-kafka")["features"]  # noqa: E731
            wait_for(lambda: len(loaded()) == 2 or consumer.poll(), "both results")
            assert consumer.poll() is None
        finally:
            consumer.kill()
