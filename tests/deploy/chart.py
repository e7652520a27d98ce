"""The chart, rendered by Helm's own engine."""

from pathlib import Path

import helm_python
import yaml

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm" / "rooftrace"

PRODUCTION = yaml.safe_load((CHART / "values-production.yaml").read_text())
EVERYTHING = yaml.safe_load(Path(__file__).with_name("everything-on.yaml").read_text())


def render(values=None):
    with helm_python.Chart.load(str(CHART)) as chart:
        chart.validate_schema(values or {})
        files = chart.render(values or {}, name="maps", namespace="ingest")
    manifests = (text for name, text in files.items() if name.endswith(".yaml"))
    return [found for text in manifests for found in yaml.safe_load_all(text) if found]


def one(objects, kind, name="maps-rooftrace"):
    [found] = [o for o in objects if o["kind"] == kind and o["metadata"]["name"].startswith(name)]
    return found


def config(objects):
    return next(o for o in objects if "ROOFTRACE_GROUP_ID" in o.get("data", ()))["data"]


def pod(objects, kind="Deployment"):
    return one(objects, kind)["spec"]["template"]
