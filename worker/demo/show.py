"""The demo from start to end."""

import json
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from aiokafka import AIOKafkaConsumer
from rich.console import Console
from rich.table import Table

from detector.scores import Tally
from worker.common.fields import Json
from worker.demo.scene import RenderedScene
from worker.demo.servers import LOOPBACK, S3, ServerError
from worker.demo.service import ROOFTRACE, WorkerProcess, command_to_type, neutral_environment
from worker.demo.topics import OWN_SETTINGS, demo_topics, uses_own_broker
from worker.kafka import headers
from worker.kafka.connection import BlockingKafka
from worker.kafka.publisher import new_producer
from worker.settings.stream import StreamSettings

_SEED, _SIZE_PX = 7, 768
_LATER_ID = "demo-town-later"
_RESULT_SECONDS = 300
_DETECTOR_VARIABLES = ("ROOFTRACE_METHOD", "ROOFTRACE_MODEL", "ROOFTRACE_MIN_CONFIDENCE")

console = Console(highlight=False, markup=False, soft_wrap=True)


def run(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    (out / "worker.log").unlink(missing_ok=True)
    with ExitStack() as held:
        broker, settings = held.enter_context(demo_topics())
        kind = "your broker" if uses_own_broker() else "an embedded broker"
        _step(f"Kafka: {kind} at {settings.kafka_bootstrap}")
        s3 = held.enter_context(S3(Path(held.enter_context(tempfile.TemporaryDirectory()))))
        _step(f"S3: SeaweedFS at {s3.endpoint}")
        worker = WorkerProcess(_worker_environment(settings, s3), out / "worker.log")
        held.callback(worker.stop)
        worker.launch()
        scene = RenderedScene.rendered(_SEED, _SIZE_PX)
        item = _upload(scene, s3, out / "scene")
        _step(
            f"Rendered {len(scene.town.buildings)} buildings into {item['assets']['pan']['href']}"
        )
        _step("Starting `rooftrace worker` (the first start compiles its kernels)")
        worker.start()
        _step(f"Sending the scene's STAC Item to {settings.input_topic}")
        result = _round_trip(item, broker, settings, worker)
        _step(f"Its result came back on {settings.output_topic}")
        files = _download(result, s3, out)
    _report(result, scene.score(json.loads(files["footprints"].read_bytes())), files)
    _compare(files["result Item"], out)
    console.print(f"\nTo see it on a map, run:\n\n    {command_to_type()} view {out}")


def _compare(earlier: Path, out: Path) -> None:
    """Renders the town a year later, and runs `rooftrace compare` as a user would."""
    for stale in out.glob(f"{_LATER_ID}-*"):  # they name the result of an earlier run
        shutil.rmtree(stale)
    later = RenderedScene.rendered_again(_SEED, _SIZE_PX).save(_LATER_ID, out / "later")
    arguments = ["compare", str(earlier), str(later), "--out", str(out)]
    console.print()
    _step("Rendered the town a year later. To see what changed, running:")
    console.print(f"\n    {command_to_type()} {shlex.join(arguments)}\n")
    chosen = {name: os.environ[name] for name in _DETECTOR_VARIABLES if name in os.environ}
    done = subprocess.run(
        [ROOFTRACE, *arguments], env=neutral_environment() | chosen, capture_output=True, text=True
    )
    if done.returncode:
        raise ServerError(f"the comparison failed:\n{done.stderr}")
    console.print(done.stderr.rstrip())
    console.print(f"Both pictures are in {json.loads(done.stdout)['assets']['preview']['href']}")


def _step(text: str) -> None:
    console.print(f"* {text}")


def _worker_environment(settings: StreamSettings, s3: S3) -> dict[str, str]:
    kept = (*_DETECTOR_VARIABLES, *(["ROOFTRACE_KAFKA_"] if uses_own_broker() else []))
    return {
        **{name: value for name, value in os.environ.items() if name.startswith(kept)},
        **{f"ROOFTRACE_{name.upper()}": getattr(settings, name) for name in OWN_SETTINGS},
        **s3.env,
        "ROOFTRACE_OUTPUT_URL": f"s3://{s3.bucket}/results",
        "ROOFTRACE_CONCURRENCY": "1",
        "ROOFTRACE_PARTS_TOPIC": "none",  # on a user's broker, the real one is left alone
        "no_proxy": f"{LOOPBACK},{os.environ.get('no_proxy', '')}",
    }


def _upload(scene: RenderedScene, s3: S3, folder: Path) -> Json:
    """Upload the scene and give its Item. A copy stays in `folder`, to try `detect` on."""
    pixels = scene.save("demo-town", folder).with_name("pan.tif").read_bytes()
    return scene.item("demo-town", s3.put("scenes/demo-town/pan.tif", pixels))


def _round_trip(
    item: Json, broker: BlockingKafka, settings: StreamSettings, worker: WorkerProcess
) -> Json:
    outcomes = settings.output_topic, settings.dead_letter_topic
    consumer = broker.start(
        lambda: AIOKafkaConsumer(
            *outcomes, auto_offset_reset="earliest", **broker.connection.options
        )
    )
    producer = broker.start(lambda: new_producer(broker.connection))
    broker.run(producer.send_and_wait(settings.input_topic, json.dumps(item).encode()))
    deadline = time.monotonic() + _RESULT_SECONDS
    while worker.running and time.monotonic() < deadline:
        for record, *_ in broker.run(consumer.getmany(timeout_ms=500)).values():
            if record.topic == settings.output_topic:
                return json.loads(record.value)
            raise ServerError(
                f"the item is a dead letter: {headers.read(record.headers)['detail']}"
            )
    raise ServerError(f"no result came. The worker said:\n{worker.last_words()}")


def _download(result: Json, s3: S3, out: Path) -> dict[str, Path]:
    """Save the result's files, and an Item that names those copies, as the store will be gone."""
    files = {"result Item": out / "item.json"}
    for name, asset in result["assets"].items():
        files[name] = out / asset["href"].rpartition("/")[2]
        files[name].write_bytes(s3.get(asset["href"]))
        asset["href"] = str(files[name].resolve())
    files["collection"] = out / "collection.json"
    collection = json.loads(s3.get(f"s3://{s3.bucket}/results/collection.json"))
    files["collection"].write_text(json.dumps(collection | {"links": []}) + "\n")
    urls = {"self": files["result Item"], "collection": files["collection"]}
    for link in result["links"]:
        link["href"] = urls.get(link["rel"], out / "scene/item.json").resolve().as_uri()
        link.setdefault("type", "application/geo+json")
    files["result Item"].write_text(json.dumps(result) + "\n")
    return files


def _report(result: Json, score: Tally, files: dict[str, Path]) -> None:
    facts = result["properties"]
    rows = {
        "result": result["id"],
        "method": facts["rooftrace:method"],
        "shadows": f"fall towards {facts['rooftrace:shadow_azimuth']:.0f} degrees",
        "buildings": str(facts["rooftrace:building_count"]),
        "score": f"F1 {score.f1:.2f} (precision {score.precision:.2f}, recall {score.recall:.2f}) "
        "on this rendered scene",
        **{name: str(path) for name, path in files.items()},
    }
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, value in rows.items():
        table.add_row(name, value)
    console.print()
    console.print(table, soft_wrap=False)
