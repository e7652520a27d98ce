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
from tests.deploy import days
from tests.deploy.chart import CHART, EVERYTHING, ROOT, one, render
from tests.services import free_port, wait_for
from tests.stream.scenes import upload
from worker.demo.servers import LOOPBACK, Server

ALERTS = CHART / "files/alerts.yaml"
CASES = Path(__file__).with_name("alert-cases.yaml")
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
PANELS = json.loads((CHART / "files/dashboard.json").read_text())["panels"]
VARIABLES = {"$job": ".*", "$namespace": ".*"}
BACKLOG = "Backlog, with or without workers"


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
        query = filled_in(query, "10m")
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


def promtool(*words):
    run = subprocess.run(["promtool", *words], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def check_queries(folder, series, expected):
    """Checks each query's one value, or None, after a day of series with a step of 5 minutes."""
    case = {
        "interval": "5m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {
                "expr": f"sum({query})",
                "eval_time": "24h",
                "exp_samples": [{"labels": "{}", "value": value}] * (value is not None),
            }
            for query, value in expected.items()
        ],
    }
    tests = {"rule_files": [str(ALERTS)], "evaluation_interval": "5m", "tests": [case]}
    (folder / "case.yaml").write_text(yaml.safe_dump(tests))
    promtool("test", "rules", folder / "case.yaml")


def queries_of(title):
    [panel] = [panel for panel in PANELS if panel["title"] == title]
    return [filled_in(target["expr"], "6h") for target in panel["targets"]]


def filled_in(query, span):
    for name, value in {"$__rate_interval": span, "$__range": span, **VARIABLES}.items():
        query = query.replace(name, value)
    return query


@pytest.mark.usefixtures("_prometheus_installed")
def test_promtool_passes_the_alert_cases():
    promtool("test", "rules", CASES)


@pytest.mark.usefixtures("_prometheus_installed")
@pytest.mark.parametrize("day", [days.sound_day, days.quiet_night, days.day_over_the_sea])
def test_no_alert_fires_on_an_ordinary_day(day, tmp_path):
    fired = 'count_over_time(ALERTS{alertstate="firing"}[25h])'
    check_queries(tmp_path, days.scraped(day), {fired: None})


@pytest.mark.usefixtures("_prometheus_installed")
@pytest.mark.parametrize(
    ("day", "alert"),
    [(days.blind_day, "RooftraceNoBuildings"), (days.skipped_day, "RooftraceAllSkipped")],
)
def test_a_workers_own_series_fire_the_one_right_alert(day, alert, tmp_path):
    check_queries(tmp_path, days.scraped(day), {"ALERTS": 1, f'ALERTS{{alertname="{alert}"}}': 1})


@pytest.mark.usefixtures("_prometheus_installed")
def test_the_dashboard_counts_dead_letters_from_before_a_first_scrape(tmp_path):
    name = 'rooftrace_items_total{{job="rooftrace", instance="{}", outcome="dead_letter"}}'
    series = {name.format("new"): "_x250 20 21 23 stale", name.format("old"): "7x288"}
    check_queries(tmp_path, series, dict.fromkeys(queries_of("Dead letters"), 23))


@pytest.mark.usefixtures("_prometheus_installed")
def test_the_dashboard_shows_a_backlog_with_no_workers(tmp_path):
    series = {
        'kafka_consumergroup_lag{consumergroup="rooftrace", topic="stac.items"}': "40x288",
        'keda_scaler_metrics_value{scaledObject="rooftrace", scaler="input"}': "40x288",
    }
    check_queries(tmp_path, series, dict.fromkeys(queries_of(BACKLOG), 40))


@pytest.mark.usefixtures("_prometheus_installed")
def test_promtool_accepts_the_rules_as_the_chart_rewrites_them(tmp_path):
    rules = tmp_path / "rules.yaml"
    rules.write_text(yaml.safe_dump(one(render(EVERYTHING), "PrometheusRule")["spec"]))
    promtool("check", "rules", rules)


@pytest.mark.parametrize("alert", [rule["alert"] for rule in RULES if "alert" in rule])
def test_each_alert_has_a_firing_case_a_quiet_one_and_a_runbook_entry(alert):
    cases = [c for t in yaml.safe_load(CASES.read_text())["tests"] for c in t["alert_rule_test"]]
    assert {bool(c["exp_alerts"]) for c in cases if c["alertname"] == alert} == {True, False}
    assert f"### {alert}\n" in (ROOT / "docs/monitoring.md").read_text()


@pytest.mark.usefixtures("_prometheus_installed")
def test_every_dashboard_query_finds_data_on_a_working_worker(stack, tmp_path):
    worker = stack.start_worker()
    own = [panel for panel in PANELS if panel["title"] != BACKLOG]
    queries = [target["expr"] for panel in own for target in panel.get("targets", ())]
    with Prometheus(tmp_path, worker.port) as prometheus:
        stack.send(b"not JSON", upload(stack, "first"))
        wait_for(lambda: any(prometheus.values("rooftrace_platform_buildings_total")))
        stack.send(upload(stack, "second"))  # so that the platform's new series have a rate
        wait_for(lambda: any(prometheus.values("rate(rooftrace_platform_buildings_total[10m])")))
        wait_for(lambda: any(prometheus.values("rooftrace_last_success_timestamp_seconds")))
        assert len(queries) > 20
        assert [query for query in queries if not prometheus.values(query)] == []
        used = {
            word.split("{")[0] for rule in RULES for word in rule["expr"].replace("(", " ").split()
        }
        for metric in (name for name in used if name.startswith("rooftrace_")):
            assert prometheus.values(metric), f"the alerts use {metric}, which no worker has"
