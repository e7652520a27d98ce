import json
import shutil

import helm_python
import kubernetes_validate
import pytest
import yaml

from tests.deploy.chart import CHART, EVERYTHING, PRODUCTION, config, one, pod, render
from tests.stream.scenes import upload
from worker.demo.service import ROOFTRACE
from worker.settings import Settings

VALUES = {
    "default": {},
    "production": PRODUCTION,
    "everything": EVERYTHING,
    "hpa": {"autoscaling": {"mode": "hpa"}},
}
OPERATOR_KINDS = {"ScaledObject", "TriggerAuthentication", "ServiceMonitor", "PrometheusRule"}
each_values = pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)


@each_values
def test_helm_lints_it(values):
    report = helm_python.lint(str(CHART), values, strict=True, kube_version="v1.33.0")
    assert not report["errors"]


@each_values
@pytest.mark.parametrize("version", ["1.27", "1.37"])
def test_objects_are_valid_kubernetes(values, version):
    built_in = [found for found in render(values) if found["kind"] not in OPERATOR_KINDS]
    assert len(built_in) >= 4
    for found in built_in:
        kubernetes_validate.validate(found, version, strict=True)


def test_every_template_is_exercised():
    kinds = [found["kind"] for found in render(EVERYTHING)] + ["HorizontalPodAutoscaler"]
    assert len(kinds) == len(list((CHART / "templates").glob("*.yaml")))
    assert one(render(VALUES["hpa"]), "HorizontalPodAutoscaler")["spec"]["minReplicas"] == 1


def test_every_variable_is_a_setting_and_keeps_its_value():
    variables = config(render(EVERYTHING))
    ours = {name.removeprefix("ROOFTRACE_").lower() for name in variables if "ROOFTRACE" in name}
    assert ours <= set(Settings.model_fields)
    assert variables["ROOFTRACE_MAX_PIXELS"] == "20000000000"
    assert variables["ROOFTRACE_GREY_FROM_COLOUR"] == "false"
    assert variables["ROOFTRACE_MIN_CONFIDENCE"] == "0"


@pytest.mark.parametrize("kind", ["Deployment", "Job"])
def test_secret_files_are_mounted_where_the_settings_point(kind):
    objects = render(EVERYTHING)
    mounts = {
        each["mountPath"] for each in pod(objects, kind)["spec"]["containers"][0]["volumeMounts"]
    }
    files = [value for name, value in config(objects).items() if name.endswith("_FILE")]
    assert len(files) == 4
    assert {file.rpartition("/")[0] for file in files} <= mounts


def test_changed_settings_roll_the_pods():
    before, after = (render({"settings": {"METHOD": method}}) for method in ("fused", "igv"))
    assert pod(before)["metadata"]["annotations"] != pod(after)["metadata"]["annotations"]


def test_the_grace_period_outlasts_the_drain():
    objects = render({"drainSeconds": 900})
    assert config(objects)["ROOFTRACE_DRAIN_SECONDS"] == "900"
    assert pod(objects)["spec"]["terminationGracePeriodSeconds"] >= 910


def test_keda_watches_both_topics_as_the_worker_reads_them():
    objects = render(EVERYTHING)
    variables, scaled = config(objects), one(objects, "ScaledObject")["spec"]
    triggers = [trigger["metadata"] for trigger in scaled["triggers"]]
    assert [trigger["topic"] for trigger in triggers] == ["stac.items", "rooftrace.replay"]
    assert variables["ROOFTRACE_OFFSET_RESET"] == "latest"
    assert [trigger["offsetResetPolicy"] for trigger in triggers] == ["latest", "earliest"]
    for trigger in triggers:
        assert trigger["consumerGroup"] == variables["ROOFTRACE_GROUP_ID"]
        assert (trigger["tls"], trigger["sasl"]) == ("enable", "oauthbearer")
    assert scaled["minReplicaCount"] == 0
    assert "replicas" not in one(objects, "Deployment")["spec"]


def test_a_replay_pod_is_not_taken_for_a_worker():
    objects = render(EVERYTHING)
    selector = one(objects, "Service")["spec"]["selector"].items()
    assert selector <= pod(objects)["metadata"]["labels"].items()
    assert not selector <= pod(objects, "Job")["metadata"]["labels"].items()


def test_the_rules_and_the_dashboard_arrive_whole():
    objects = render(EVERYTHING)
    rules = yaml.safe_dump(one(objects, "PrometheusRule")["spec"], width=999)
    assert "maps-rooftrace" in rules
    assert "{{ $labels.reason }}" in rules
    shipped = one(objects, "ConfigMap", "maps-rooftrace-dashboard")["data"]["rooftrace.json"]
    assert json.loads(shipped) == json.loads((CHART / "files/dashboard.json").read_text())


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"kafka": {"bootsrap": "k:9092"}}, "bootsrap"),
        ({"autoscaling": {"mode": "always"}}, "mode"),
        ({"settings": {"GROUP_ID": "other"}}, "GROUP_ID"),
        ({"settings": {"KAFKA_PASSWORD": "in the clear"}}, "KAFKA_PASSWORD"),
        ({"replay": {"enabled": True}}, "replay.source"),
    ],
)
def test_a_mistake_in_the_values_is_named(values, named):
    with pytest.raises(helm_python.HelmError, match=named):
        render(values)


def test_a_real_worker_runs_as_the_deployment_says(stack):
    topics = {"input": stack.input, "replay": stack.replay, "output": stack.output}
    objects = render(
        {
            "outputUrl": stack.env["ROOFTRACE_OUTPUT_URL"],
            "kafka": {
                "bootstrap": stack.kafka.bootstrap,
                "groupId": stack.name,
                "topics": topics | {"deadLetter": stack.dead},
            },
            "s3": {"endpoint": stack.env["AWS_ENDPOINT_URL"], "region": stack.env["AWS_REGION"]},
        }
    )
    [container] = pod(objects)["spec"]["containers"]
    command = [ROOFTRACE if word == "rooftrace" else word for word in container["command"]]
    if not shutil.which(command[0]):  # the image's init, which CI installs
        command = command[command.index(ROOFTRACE) :]
    secret = {name: value for name, value in stack.env.items() if "KEY" in name or "EC2" in name}
    stack.env = config(objects) | secret
    worker = stack.start_worker([*command, *container["args"]])
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        assert worker.get(container[probe]["httpGet"]["path"])[0] == 200
    stack.send(upload(stack, "deployed"))
    assert stack.results(1)[0]["properties"]["rooftrace:source_id"] == "deployed"
    assert worker.stop() == 0
