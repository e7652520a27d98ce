"""The chart on a real API server, with Helm 4 and restricted Pod Security. No pod runs."""

import json
import uuid

import pytest

from testbed.kubernetes import HOW_TO_GET_KUBERNETES, can_run_kubernetes, control_plane
from testbed.released import COMMITS, extract_release
from tests.absent import absent
from tests.deploy.chart import CHART
from tests.services import wait_for

REPLAY = ("replay.enabled=true", "replay.source=s3://archive/", "replay.args={--rate,5}")
# Only KEDA's kind of object is here. `Release.scale` does what its autoscaler would.
SCALED_OBJECT = {
    "apiVersion": "apiextensions.k8s.io/v1",
    "kind": "CustomResourceDefinition",
    "metadata": {"name": "scaledobjects.keda.sh"},
    "spec": {
        "group": "keda.sh",
        "scope": "Namespaced",
        "names": {"kind": "ScaledObject", "plural": "scaledobjects"},
        "versions": [
            {
                "name": "v1alpha1",
                "served": True,
                "storage": True,
                "schema": {
                    "openAPIV3Schema": {
                        "type": "object",
                        "x-kubernetes-preserve-unknown-fields": True,
                    }
                },
            }
        ],
    },
}
# Helm 3 patches from the client, as Helm 4 does for the releases that Helm 3 made.
each_helm = pytest.mark.parametrize("server_side", ["true", "false"])


class Release:
    def __init__(self, cluster):
        self.cluster, self.namespace = cluster, uuid.uuid4().hex[:8]
        self.kubectl("create", "namespace", self.namespace)
        restricted = "pod-security.kubernetes.io/enforce=restricted"
        self.kubectl("label", "namespace", self.namespace, restricted)

    def kubectl(self, *words):
        return self.cluster.run("kubectl", "-n", self.namespace, *words)

    def helm(self, *words):
        return self.cluster.run("helm", "-n", self.namespace, *words)

    def install(self, *values, chart=CHART, server_side="true"):
        words = f"--set={','.join(['outputUrl=s3://results/v1', *values])}"
        self.helm("install", "maps", chart, words, f"--server-side={server_side}")

    def upgrade(self, *values, flag="--reset-then-reuse-values"):
        return self.helm("upgrade", "maps", CHART, flag, *(f"--set={each}" for each in values))

    def scale(self, replicas):
        self.kubectl("scale", "deployment/maps-rooftrace", f"--replicas={replicas}")

    @property
    def workers(self):
        return self.cluster.get(self.namespace, "deployments")[0]["spec"]

    @property
    def jobs(self):
        found = self.cluster.get(self.namespace, "jobs")
        return {job["metadata"]["uid"]: job for job in found}

    def pod(self, component):
        """Waits for the one pod that is yet to run, which Pod Security has then admitted."""
        selectors = (
            f"-l=app.kubernetes.io/component={component}",
            "--field-selector=status.phase=Pending",
        )
        return wait_for(lambda: self.kubectl("get", "pods", "-o=name", *selectors).split())[0]

    def end_replay(self, exit_code):
        """Reports the pod's end as its kubelet would, and waits for the Job's controller."""
        ended = {"name": "replay", "state": {"terminated": {"exitCode": exit_code}}}
        status = {"phase": "Failed" if exit_code else "Succeeded", "containerStatuses": [ended]}
        patch = f"--patch={json.dumps({'status': status})}"
        self.kubectl("patch", self.pod("replay"), "--subresource=status", "--type=merge", patch)
        condition = "Failed" if exit_code else "Complete"
        self.kubectl("wait", "jobs", "--all", f"--for=condition={condition}", "--timeout=100s")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    if not can_run_kubernetes():
        absent(HOW_TO_GET_KUBERNETES)
    with control_plane(tmp_path_factory.mktemp("kubernetes")) as own:
        own.run("kubectl", "create", "-f", "-", stdin=json.dumps(SCALED_OBJECT))
        yield own


@pytest.fixture
def release(cluster):
    return Release(cluster)


def grace(release):
    return release.workers["template"]["spec"]["terminationGracePeriodSeconds"]


@pytest.mark.parametrize("version", COMMITS)
@each_helm
def test_each_release_upgrades_and_rolls_back_without_replaying(
    release, version, server_side, tmp_path
):
    try:
        chart = extract_release(tmp_path, version) / "helm/rooftrace"
    except LookupError as error:
        absent(str(error))
    release.install(*REPLAY, "replicaCount=2", chart=chart, server_side=server_side)
    release.end_replay(0)
    before, jobs = release.workers, release.jobs.keys()

    release.upgrade()
    assert grace(release) == 495
    release.upgrade("image.tag=next")
    assert release.workers["template"]["spec"]["containers"][0]["image"].endswith(":next")
    release.upgrade("replay.enabled=false")
    release.helm("rollback", "maps", 1)
    assert release.workers == before
    release.upgrade(flag="--reuse-values")
    assert release.jobs.keys() == jobs


def test_a_replay_resumes_under_a_new_image_and_repeats_only_when_asked(release):
    def checkpoints():
        pods = [job["spec"]["template"]["spec"] for job in release.jobs.values()]
        return {pod["containers"][0]["args"][-1] for pod in pods}

    release.install(*REPLAY)
    release.pod("worker")
    release.end_replay(2)  # a wrong flag is not tried again
    failed, [checkpoint] = release.jobs.keys(), checkpoints()
    assert checkpoint.startswith("--checkpoint=s3://results/v1/_replays/")

    release.upgrade("image.tag=mended")
    assert (release.jobs.keys() & failed, checkpoints()) == (set(), {checkpoint})
    release.end_replay(0)
    finished = release.jobs.keys()
    release.upgrade("image.tag=next")
    release.helm("rollback", "maps", 2)
    assert release.jobs.keys() == finished

    release.upgrade("replay.run=again")
    assert len(checkpoints()) == 2


@each_helm
def test_turning_keda_on_keeps_the_workers(release, server_side):
    release.install("replicaCount=12", server_side=server_side)
    release.upgrade("autoscaling.mode=keda")
    release.upgrade("image.tag=next")
    assert release.workers["replicas"] == 12
    for replicas in (5, 0):
        release.scale(replicas)
        release.upgrade(f"image.tag=after-{replicas}")
        assert release.workers["replicas"] == replicas


@each_helm
def test_workers_added_by_hand_stay_until_the_values_change(release, server_side):
    release.install("replicaCount=2", server_side=server_side)
    release.scale(6)
    assert "set outside Helm" in release.upgrade("image.tag=next")
    assert release.workers["replicas"] == 6
    release.upgrade("replicaCount=6")
    release.upgrade("image.tag=later")
    assert release.workers["replicas"] == 6
    force = ["--force-conflicts"] * (server_side == "true")  # as the runbook says
    release.helm("upgrade", "maps", CHART, "--reuse-values", "--set=replicaCount=3", *force)
    assert "set outside Helm" not in release.upgrade("replicaCount=4")
    assert release.workers["replicas"] == 4
