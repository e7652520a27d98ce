"""A worker's process, with its probes, metrics and log."""

import json
from contextlib import suppress
from typing import Any

import psutil
from prometheus_client.parser import text_string_to_metric_families

from worker.demo.service import WorkerProcess


class Worker(WorkerProcess):
    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples that have these labels. There must be one."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        values = [
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        assert values, f"no sample of {name} {labels}"
        return sum(values)

    def events(self, event: str | None = None) -> list[dict[str, Any]]:
        """Its log lines, each of which must be JSON."""
        whole_lines = self.log.read_text().split("\n")[:-1]
        return [line for line in map(json.loads, whole_lines) if event in (None, line["event"])]

    def partitions(self, topic: str) -> list[int]:
        """Those of the topic that it was last assigned."""
        names = [line["partitions"] for line in self.events("assigned")][-1]
        return [int(name.rpartition("/")[2]) for name in names if name.startswith(f"{topic}/")]

    def job_processes(self) -> list[psutil.Process]:
        assert self.process is not None
        return psutil.Process(self.process.pid).children()

    def kill(self) -> int | None:
        """End it as the death of a pod does: every process at once."""
        jobs = self.job_processes() if self.running else []
        code = super().kill()
        for job in jobs:
            with suppress(psutil.NoSuchProcess):
                job.kill()
        return code
