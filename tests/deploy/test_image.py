import subprocess
from pathlib import Path

import yaml

from tests.deploy.chart import ROOT
from worker.demo.service import ROOFTRACE
from worker.settings import Settings


def test_hadolint_passes():
    hadolint = Path(ROOFTRACE).with_name("hadolint")
    run = subprocess.run([hadolint, ROOT / "Dockerfile"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_compose_names_real_files_and_settings():
    services = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    mounted = [m.split(":")[0] for service in services.values() for m in service.get("volumes", ())]
    assert mounted
    assert [path for path in mounted if not (ROOT / path).is_file()] == []
    ours = [name for name in services["worker"]["environment"] if name.startswith("ROOFTRACE_")]
    assert {name.removeprefix("ROOFTRACE_").lower() for name in ours} <= set(Settings.model_fields)
