import json
import math
import os
import shutil
import subprocess
from pathlib import Path

import pytest
import urllib3
import yaml

from tests.absent import absent
from tests.deploy.chart import CHART, EVERYTHING, ROOT, one, render
from tests.services import free_port, wait_for
from tests.stream.scenes import upload
from worker.demo.servers import LOOPBACK, Server

ALERTS = CHART / "files/alerts.yaml"
CASES = Path(__file__).with_name("alert-cases.yaml")
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
PANELS = json.loads((CHART / "files/dashboard.json").read_text())["panels"]
VARIABLES = {"$__rate_interval": "10m", "$__range": "10m", "$job": ".*", "$namespace": ".*"}


@pytest.fixture
def _prometheus_installed():
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        absent("needs prometheus and promtool: apt-get install prometheus")


class Prometheus(Server):
    def __init__(self, folder, target_port):
        self.address = f"{LOOPBACK}:{free_port()}"
        job = {
            "job_name": "rooftrace",
            "static_configs": [{"targets": [f"{LOOPBACK}:{target_port}"]}],
        }
        config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]}
        (folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
        command = [
            "prometheus",
            f"--config.file={folder}/prometheus.yaml",
            f"--storage.tsdb.path={folder}/data",
            f"--web.listen-address={self.address}",
        ]
        super().__init__(command, {**os.environ}, folder / "prometheus.log", self._has_scraped)

    def values(self, query):
        for name, value in VARIABLES.items():
            query = query.replace(name, value)
        url = f"http://{self.address}/api/v1/query"
        answer = urllib3.request("GET", url, fields={"query": query}, retries=False).json()
        assert answer["status"] == "success", (query, answer)
        numbers = (float(series["value"][1]) for series in answer["data"]["result"])
        return [number for number in numbers if math.isfinite(number)]

    def _has_scraped(self):
        try:
            return self.values("up") == [1]
        except (urllib3.exceptions.HTTPError, ValueError):
            return False


@pytest.mark.usefixtures("_prometheus_installed")
def test_promtool_passes_the_alert_cases():
    run = subprocess.run(["promtool", "test", "rules", CASES], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.usefixtures("_prometheus_installed")
def test_promtool_accepts_the_rules_as_the_chart_rewrites_them(tmp_path):
    rules = tmp_path / "rules.yaml"
    rules.write_text(yaml.safe_dump(one(render(EVERYTHING), "PrometheusRule")["spec"]))
    run = subprocess.run(["promtool", "check", "rules", rules], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("alert", [rule["alert"] for rule in RULES if "alert" in rule])
def test_each_alert_has_a_firing_case_a_quiet_one_and_a_runbook_entry(alert):
    cases = [c for t in yaml.safe_load(CASES.read_text())["tests"] for c in t["alert_rule_test"]]
    assert {bool(c["exp_alerts"]) for c in cases if c["alertname"] == alert} == {True, False}
    assert f"### {alert}\n" in (ROOT / "docs/monitoring.md").read_text()


@pytest.mark.usefixtures("_prometheus_installed")
def test_every_dashboard_query_finds_data_on_a_working_worker(stack, tmp_path):
    worker = stack.start_worker()
    queries = [target["expr"] for panel in PANELS for target in panel.get("targets", ())]
    with Prometheus(tmp_path, worker.port) as prometheus:
        stack.send(b"not JSON", upload(stack, "watched"))
        stack.results(1)
        wait_for(lambda: any(prometheus.values("increase(rooftrace_buildings_total[10m])")))
        wait_for(lambda: any(prometheus.values("rooftrace_last_success_timestamp_seconds")))
        assert len(queries) > 20
        assert [query for query in queries if not prometheus.values(query)] == []
        used = {
            word.split("{")[0] for rule in RULES for word in rule["expr"].replace("(", " ").split()
        }
        for metric in (name for name in used if name.startswith("rooftrace_")):
            assert prometheus.values(metric), f"the alerts use {metric}, which no worker has"
