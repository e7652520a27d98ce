"""The lists that give each series its zero, and the pages that name them, follow the code."""

import ast
from pathlib import Path

import yaml

from worker.compare import stored
from worker.metrics import CHANGES, REASONS, Metrics
from worker.settings import Settings
from worker.stream.health import Health

ROOT = Path(__file__).parents[2]
NOT_IN_THE_SERVICE = ("api", "export", "viewer", "results", "labelled", "buildings", "compare")
OF_COMMANDS = {"not_one_item", "invalid_layer"}


def _reasons_raised_by(*errors):
    """The catalog and the Python API do not run in a worker."""
    apart = {path for name in NOT_IN_THE_SERVICE for path in ROOT.glob(f"worker/{name}/**/*.py")}
    for file in {*ROOT.glob("worker/**/*.py")} - apart:
        for call in ast.walk(ast.parse(file.read_text())):
            name = getattr(getattr(call, "func", None), "id", None)
            if name in errors:
                yield from (word.value for word in call.args[:1] if isinstance(word, ast.Constant))


def test_every_reason_in_the_code_has_a_series_at_zero():
    assert set(_reasons_raised_by("SkipError")) == set(REASONS["skipped"])
    fatal = ("InvalidInputError", "TransientError", "MissingAssetError", "_ExhaustedError")
    assert set(_reasons_raised_by(*fatal)) - OF_COMMANDS == set(REASONS["dead_letter"])
    registry = Metrics().registry
    for outcome, reasons in REASONS.items():
        for reason in reasons:
            labels = {"outcome": outcome, "reason": reason}
            assert registry.get_sample_value("rooftrace_items_total", labels) == 0


def test_every_change_has_a_series():
    assert CHANGES == stored.CHANGES


def test_the_manual_names_every_metric_and_reason():
    page = (ROOT / "docs/monitoring.md").read_text()
    names = [family.name for family in Metrics().registry.collect()]
    assert [name for name in names if name.startswith("rooftrace") and name not in page] == []
    assert [word for words in REASONS.values() for word in words if f"`{word}`" not in page] == []


def test_the_asyncapi_page_has_the_default_topics_and_its_references_exist():
    page = yaml.safe_load((ROOT / "schemas/asyncapi.yaml").read_text())
    addresses = {channel["address"] for channel in page["channels"].values()}
    assert addresses == {*Settings(compare_with="output").topics, Settings().parts_topic}
    nodes, references = [page], []
    while nodes:
        node = nodes.pop()
        if isinstance(node, dict | list):
            nodes += node.values() if isinstance(node, dict) else node
            references += [node["$ref"]] if "$ref" in node else []
    assert references
    for reference in references:
        file, _, pointer = reference.partition("#")
        target = yaml.safe_load((ROOT / "schemas" / (file or "asyncapi.yaml")).read_text())
        for step in pointer.split("/")[1:]:
            target = target[step]


def test_a_stuck_event_loop_fails_liveness_and_an_outage_only_readiness():
    health = Health(Metrics())
    health.phase = "running"
    with health.waiting_for("store", "down"), health.waiting_for("broker", "down"):
        assert health.why_not_ready() == "waiting for the broker and the store"
        assert health.why_not_alive() is None
    assert health.why_not_ready() is None
    health.heartbeat -= 61
    assert health.why_not_alive() == "stuck"
