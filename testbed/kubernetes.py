"""A Kubernetes control plane on loopback. Pods are admitted and created, but nothing runs them."""

import json
import os
import secrets
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import trustme

from worker.demo.servers import LOOPBACK, Server, ServerError, free_port

PROGRAMS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rooftrace/kubernetes")
HOW_TO_GET_KUBERNETES = "needs Kubernetes: with micromamba, run `python -m testbed.kubernetes`"
_PACKAGES = ("kubernetes-server=1.34", "kubernetes-client=1.34", "kubernetes-helm=4", "etcd")
_CONTROLLERS = "deployment,replicaset,job,serviceaccount,garbagecollector"


def can_run_kubernetes() -> bool:
    return shutil.which("kube-apiserver", path=PROGRAMS / "bin") is not None


def install() -> None:
    """Fetch the programs from conda-forge into the user's cache, unless they are there."""
    if not can_run_kubernetes():
        create = ["micromamba", "create", "-qy", "-p", str(PROGRAMS), "-c", "conda-forge"]
        subprocess.run([*create, *_PACKAGES], check=True)


class Kubernetes:
    """Runs `kubectl` and `helm` against its own cluster, and never the user's."""

    def __init__(self, folder: Path) -> None:
        self.config = folder / "kubeconfig"
        self.env = {"HOME": str(folder), "KUBECONFIG": str(self.config)}
        self.env["PATH"] = str(PROGRAMS / "bin")

    def run(self, *command: object, stdin: str = "") -> str:
        words = [str(word) for word in command]
        done = subprocess.run(words, env=self.env, input=stdin, capture_output=True, text=True)
        if done.returncode:
            raise ServerError(f"{' '.join(words)} failed:\n{done.stderr}")
        return done.stdout

    def get(self, namespace: str, kind: str) -> list[Any]:
        return json.loads(self.run("kubectl", "-n", namespace, "get", kind, "-o=json"))["items"]

    def is_ready(self) -> bool:
        try:
            return self.run("kubectl", "get", "--raw=/readyz", "--request-timeout=5s") == "ok"
        except ServerError:
            return False


@contextmanager
def control_plane(folder: Path) -> Iterator[Kubernetes]:
    """Start etcd, the API server and the controllers that make pods."""
    cluster, port = Kubernetes(folder), free_port()
    etcd, peer = (f"http://{LOOPBACK}:{free_port()}" for _ in range(2))
    _write_credentials(folder, cluster.config, port)
    commands = [
        [
            *("etcd", f"--data-dir={folder}/etcd", "--unsafe-no-fsync"),
            *(f"--listen-client-urls={etcd}", f"--advertise-client-urls={etcd}"),
            *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
            f"--initial-cluster=default={peer}",
        ],
        [
            *("kube-apiserver", f"--etcd-servers={etcd}", f"--secure-port={port}"),
            *(f"--bind-address={LOOPBACK}", f"--advertise-address={LOOPBACK}"),
            *(f"--tls-cert-file={folder}/server.pem", f"--tls-private-key-file={folder}/key.pem"),
            *(f"--token-auth-file={folder}/tokens.csv", "--authorization-mode=RBAC"),
            *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.0.0.0/24"),
            f"--service-account-issuer=https://{LOOPBACK}:{port}",
            f"--service-account-key-file={folder}/key.pem",
            f"--service-account-signing-key-file={folder}/key.pem",
        ],
        [
            *("kube-controller-manager", f"--kubeconfig={cluster.config}", "--secure-port=0"),
            *("--leader-elect=false", f"--controllers={_CONTROLLERS}"),
        ],
    ]
    with ExitStack() as servers:
        for command, ready in zip(
            commands, (lambda: True, cluster.is_ready, lambda: True), strict=True
        ):
            servers.enter_context(Server(command, cluster.env, folder / f"{command[0]}.log", ready))
        yield cluster


def _write_credentials(folder: Path, config: Path, port: int) -> None:
    authority, token = trustme.CA(), secrets.token_hex()
    certificate = authority.issue_cert(LOOPBACK)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate.cert_chain_pems[0].write_to_path(folder / "server.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    server = {"server": f"https://{LOOPBACK}:{port}", "certificate-authority": f"{folder}/ca.pem"}
    access = {
        "clusters": [{"name": "test", "cluster": server}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    config.touch(0o600)
    config.write_text(json.dumps(access))


if __name__ == "__main__":
    install()
