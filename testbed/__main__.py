"""`make services`: real Kafka and S3 on loopback, until interrupted."""

import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from testbed.broker import HOW_TO_GET_JAVA, Kafka, can_run_kafka
from worker.demo.servers import S3, ServerError
from worker.settings.stream import StreamSettings

ENV_FILE = Path(".services/env")


def serve(folder: Path) -> None:
    with S3(folder / "s3") as s3, Kafka(folder / "kafka") as kafka:
        topics = (*StreamSettings.model_construct().topics, "rooftrace.parts", "rooftrace.changes")
        kafka.create_topics(*topics, partitions=4)
        env = {"ROOFTRACE_KAFKA_BOOTSTRAP": kafka.bootstrap, **s3.env}
        draft = ENV_FILE.with_suffix(".part")
        draft.parent.mkdir(exist_ok=True)
        draft.write_text("".join(f"{name}={value}\n" for name, value in env.items()))
        draft.replace(ENV_FILE)
        print(f"Kafka  {kafka.bootstrap}, topics {', '.join(topics)}")
        print(f"S3     {s3.endpoint}, bucket {s3.bucket}")
        print(f"In another shell: set -a; . {ENV_FILE}; set +a")
        print("Ctrl-C stops both and deletes their data.", flush=True)
        while kafka.running and s3.running:
            time.sleep(1)
        ended = s3 if kafka.running else kafka
        raise ServerError(f"{ended.log.stem} ended:\n{ended.last_words()}")


def main() -> None:
    if not can_run_kafka():
        sys.exit(HOW_TO_GET_JAVA)
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    ENV_FILE.unlink(missing_ok=True)
    try:
        with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory() as folder:
            serve(Path(folder))
    except ServerError as error:
        sys.exit(str(error))
    finally:
        ENV_FILE.unlink(missing_ok=True)


main()
