import json
import re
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
    "msk": {
        "kafka": {
            "bootstrap": "b-1.maps.c2.kafka.eu-west-1.amazonaws.com:9098",
            "securityProtocol": "SASL_SSL",
            "sasl": {"mechanism": "AWS_MSK_IAM"},
        },
        "autoscaling": {"mode": "keda"},
        "networkPolicy": {"enabled": True},
    },
}
OPERATOR_KINDS = {"ScaledObject", "TriggerAuthentication", "ServiceMonitor", "PrometheusRule"}
each_values = pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)


@each_values
def test_helm_lints_it(values):
    report = helm_python.lint(str(CHART), values, strict=True, kube_version="v1.33.0")
    assert not report["errors"]


@pytest.mark.slow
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


def test_keda_watches_the_topics_as_the_worker_reads_them():
    objects = render(EVERYTHING)
    variables, scaled = config(objects), one(objects, "ScaledObject")["spec"]
    triggers = [trigger["metadata"] for trigger in scaled["triggers"]]
    topics = [variables[f"ROOFTRACE_{name}_TOPIC"] for name in ("INPUT", "PARTS", "REPLAY")]
    assert [trigger["topic"] for trigger in triggers] == topics
    assert scaled["fallback"] == {"failureThreshold": 3, "replicas": 2}
    assert variables["ROOFTRACE_OFFSET_RESET"] == "latest"
    assert [trigger["offsetResetPolicy"] for trigger in triggers] == ["latest", *["earliest"] * 2]
    for trigger in triggers:
        assert trigger["consumerGroup"] == variables["ROOFTRACE_GROUP_ID"]
        assert (trigger["tls"], trigger["sasl"]) == ("enable", "oauthbearer")
        assert trigger["limitToPartitionsWithLag"] == "true"
    assert scaled["minReplicaCount"] == 0
    assert "replicas" not in one(objects, "Deployment")["spec"]


def keda_login(objects):
    """Each of KEDA's parameters, as the Secret's key or the ConfigMap's value that it is given."""
    spec = one(objects, "TriggerAuthentication")["spec"]
    secrets = {ref["parameter"]: ref["key"] for ref in spec.get("secretTargetRef", ())}
    plain = spec.get("configMapTargetRef", ())
    return secrets | {ref["parameter"]: config(objects)[ref["key"]] for ref in plain}


def test_keda_gets_the_workers_oauth_extensions():
    assert keda_login(render(EVERYTHING))["oauthExtensions"] == "logicalCluster=lkc-1"


def test_strimzis_secrets_are_taken_as_they_are():
    keys = {"certificate": "user.crt", "key": "user.key"}
    tls = {"caSecret": "cluster-ca-cert", "clientSecret": "user", "clientSecretKeys": keys}
    objects = render(PRODUCTION | {"kafka": PRODUCTION["kafka"] | {"tls": tls}})
    assert "env" not in pod(objects)["spec"]["containers"][0]
    assert config(objects)["ROOFTRACE_KAFKA_USERNAME"] == "rooftrace"
    assert config(objects)["ROOFTRACE_KAFKA_CERT_FILE"].endswith("/user.crt")
    assert config(objects)["ROOFTRACE_KAFKA_KEY_FILE"].endswith("/user.key")
    login = {"username": "rooftrace", "password": "password", "ca": "ca.crt"}
    assert keda_login(objects) == login | {"cert": "user.crt", "key": "user.key"}


def test_msk_is_reached_by_keda_and_through_the_network_policy():
    objects = render(VALUES["msk"])
    trigger = one(objects, "ScaledObject")["spec"]["triggers"][0]
    login = {"sasl": "oauthbearer", "saslTokenProvider": "aws_msk_iam", "awsRegion": "eu-west-1"}
    assert login.items() <= trigger["metadata"].items()
    assert one(objects, "TriggerAuthentication", trigger["authenticationRef"]["name"])["spec"] == {
        "podIdentity": {"provider": "aws"}
    }
    rules = one(objects, "NetworkPolicy")["spec"]["egress"]
    assert {9094, 9096, 9098} <= {port["port"] for rule in rules for port in rule["ports"]}


def test_scheduling_fields_and_the_scratch_size_are_passed_on():
    objects = render(EVERYTHING)
    assert one(objects, "Deployment")["spec"]["strategy"] == EVERYTHING["strategy"]
    spec = pod(objects)["spec"]
    for field in ("priorityClassName", "topologySpreadConstraints"):
        assert spec[field] == EVERYTHING[field]
    assert spec["containers"][0]["envFrom"][-1] == EVERYTHING["extraEnvFrom"][0]
    assert config(objects)["ROOFTRACE_SCRATCH_SIZE"] == spec["volumes"][0]["emptyDir"]["sizeLimit"]
    elsewhere = render({"extraEnv": [{"name": "TMPDIR", "value": "/large"}]})
    assert "ROOFTRACE_SCRATCH_SIZE" not in config(elsewhere)


def test_values_of_release_1_0_0_give_keda_no_topic_that_is_missing():
    """Null takes a default away, as `helm upgrade --reuse-values` does with a newer one."""
    newer = dict.fromkeys(("partsLag", "limitToPartitionsWithLag", "fallback", "podIdentity"))
    tls = {"clientSecret": "client", "clientSecretKeys": None}
    kafka = {"topics": {"parts": None}, "sasl": {"username": None}, "tls": tls}
    objects = render({"kafka": kafka, "autoscaling": {"mode": "keda", "keda": newer}})
    triggers = one(objects, "ScaledObject")["spec"]["triggers"]
    assert [trigger["name"] for trigger in triggers] == ["input", "replay"]
    assert config(objects)["ROOFTRACE_PARTS_TOPIC"] == "none"
    assert keda_login(objects) == {"cert": "tls.crt", "key": "tls.key"}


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
    expressions = [rule["expr"] for rule in yaml.safe_load(rules)["groups"][0]["rules"]]
    assert set(re.findall(r'(\w+)="rooftrace"', "".join(expressions))) == {"consumergroup"}
    assert 'scaledObject="maps-rooftrace", exported_namespace="ingest"' in "".join(expressions)
    shipped = one(objects, "ConfigMap", "maps-rooftrace-dashboard")["data"]["rooftrace.json"]
    assert shipped.replace("maps-", "") == (CHART / "files/dashboard.json").read_text()


def test_comparison_is_set_up_only_when_asked_for():
    assert not {"ROOFTRACE_COMPARE_WITH", "ROOFTRACE_CHANGES_TOPIC"} & set(config(render()))
    asked = config(
        render({"compareWith": "s3://maps/ours.parquet", "kafka": {"topics": {"changes": "news"}}})
    )
    assert asked["ROOFTRACE_COMPARE_WITH"] == "s3://maps/ours.parquet"
    assert asked["ROOFTRACE_CHANGES_TOPIC"] == "news"


def test_the_dashboard_shows_the_backlog_of_its_own_group():
    objects = render({"kafka": {"groupId": "town"}, "metrics": {"dashboard": {"enabled": True}}})
    shipped = one(objects, "ConfigMap", "maps-rooftrace-dashboard")["data"]["rooftrace.json"]
    panels = json.loads(shipped)["panels"]
    queries = "".join(target["expr"] for panel in panels for target in panel.get("targets", ()))
    assert '{consumergroup="town"}' in queries
    assert '{scaledObject="maps-rooftrace"}' in queries


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"kafka": {"bootsrap": "k:9092"}}, "bootsrap"),
        ({"autoscaling": {"mode": "always"}}, "mode"),
        ({"settings": {"GROUP_ID": "other"}}, "GROUP_ID"),
        ({"settings": {"KAFKA_PASSWORD": "in the clear"}}, "KAFKA_PASSWORD"),
        ({"replay": {"enabled": True}}, "replay.source"),
        ({"image": {"digest": "latest"}}, "digest"),
        ({"settings": {"ALOWED_PREFIXES": "s3://a/"}}, "mean ROOFTRACE_ALLOWED_PREFIXES"),
        ({"settings": {"ALLOWED_PREFIX": "s3://a/"}}, "mean ROOFTRACE_ALLOWED_PREFIXES"),
        ({"settings": {"ALLOWED": "s3://a/"}}, "mean ROOFTRACE_ALLOWED_PREFIXES"),
        ({"settings": {"MAX_PIXLES": 5}}, "mean ROOFTRACE_MAX_PIXELS"),
        ({"extraEnv": [{"name": "ROOFTRAC_KAFKA_CA_FILE"}]}, "mean ROOFTRACE_KAFKA_CA_FILE"),
        ({"extraEnv": [{"name": "AREA_OF_INTEREST"}]}, "mean ROOFTRACE_AREA_OF_INTEREST"),
    ],
)
def test_a_mistake_in_the_values_is_named(values, named):
    with pytest.raises(helm_python.HelmError, match=named):
        render(values)


@pytest.mark.slow
def test_no_true_setting_is_taken_for_a_near_miss():
    names = [f"ROOFTRACE_{name.upper()}" for name in Settings.model_fields]
    variables = [{"name": name, "value": ""} for name in (*names, "TMPDIR", "AWS_CA_BUNDLE")]
    assert pod(render({"extraEnv": variables}))["spec"]["containers"][0]["env"] == variables


def test_keda_can_do_without_the_replay_topic():
    objects = render({"autoscaling": {"mode": "keda", "keda": {"replayLag": 0}}})
    assert [each["name"] for each in one(objects, "ScaledObject")["spec"]["triggers"]] == ["input"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Deployment", "Job"])
def test_pods_take_a_digest_and_request_their_scratch(kind):
    def container(**values):
        return pod(render(EVERYTHING | values), kind)["spec"]["containers"][0]

    digest = "sha256:" + "0" * 64
    assert container(image={"digest": digest})["image"].endswith(f"@{digest}")
    requests = container(scratchSize="9Gi")["resources"]["requests"]
    assert (requests["ephemeral-storage"], "cpu" in requests) == ("9Gi", True)
    own = {"resources": {"limits": {"ephemeral-storage": "1Gi"}}}
    limited = container(**own, replay=EVERYTHING["replay"] | own)
    assert "ephemeral-storage" not in limited["resources"]["requests"]


@pytest.mark.slow
@pytest.mark.parametrize("own", [["--checkpoint", "s3://a/b"], ["--checkpoint=s3://a/b"], []])
def test_the_replay_job_has_one_checkpoint_whatever_its_image(own):
    values = EVERYTHING | {"replay": EVERYTHING["replay"] | {"args": own}}
    pods = (pod(render(values | {"image": {"tag": tag}}), "Job") for tag in "ab")
    first, second = (each["spec"]["containers"][0]["args"] for each in pods)
    assert first == second
    assert ("--once" in first, "".join(first).count("--checkpoint")) == (True, 1)


def test_a_real_worker_runs_as_the_deployment_says(stack, tmp_path):
    topics = {
        "input": stack.input,
        "parts": stack.parts,
        "replay": stack.replay,
        "output": stack.output,
    }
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
    (empty_dir := tmp_path / "scratch").mkdir()
    stack.env = config(objects) | secret | {"TMPDIR": str(empty_dir)}
    worker = stack.start_worker([*command, *container["args"]])
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        assert worker.get(container[probe]["httpGet"]["path"])[0] == 200
    stack.send(upload(stack, "deployed"))
    assert stack.results(1)[0]["properties"]["rooftrace:source_id"] == "deployed"
    assert worker.stop() == 0
