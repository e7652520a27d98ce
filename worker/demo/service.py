"""Runs `rooftrace worker` as a process of its own, as it runs in a pod."""

import os
import shlex
import shutil
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path

import urllib3

from worker.demo.servers import LOOPBACK, Server, free_port

ROOFTRACE = str(Path(sysconfig.get_path("scripts"), "rooftrace"))


class WorkerProcess(Server):
    """A worker with the caller's environment, but only the AWS and Rooftrace variables of `env`."""

    def __init__(
        self, env: Mapping[str, str], log: Path, command: Sequence[str] = (ROOFTRACE, "worker")
    ) -> None:
        self.port = free_port()
        probes = {"ROOFTRACE_METRICS_HOST": LOOPBACK, "ROOFTRACE_METRICS_PORT": str(self.port)}
        super().__init__(command, {**neutral_environment(), **env, **probes}, log, self._takes_work)

    def get(self, path: str) -> tuple[int, str]:
        """A probe's status and text. The status is 0 when nothing answers."""
        try:
            url = f"http://{LOOPBACK}:{self.port}{path}"
            response = urllib3.request("GET", url, retries=False, timeout=10)
        except urllib3.exceptions.HTTPError:
            return 0, ""
        return response.status, response.data.decode()

    def _takes_work(self) -> bool:
        return self.get("/readyz")[0] == 200

    def __exit__(self, *_: object) -> None:
        self.stop()


def command_to_type() -> str:
    """How the user can call `rooftrace` again. After `make demo` it is not on their PATH."""
    if shutil.which("rooftrace") == ROOFTRACE:
        return "rooftrace"
    is_here = Path(ROOFTRACE).is_relative_to(Path.cwd())
    return shlex.quote(os.path.relpath(ROOFTRACE) if is_here else ROOFTRACE)


def neutral_environment() -> dict[str, str]:
    ours = ("AWS_", "ROOFTRACE_")
    return {name: value for name, value in os.environ.items() if not name.startswith(ours)}
