"""What a user gets from the wheel alone, away from the checkout."""

import json
import subprocess
import sys
import zipfile

import pytest

from tests.deploy.chart import ROOT
from worker.demo.service import neutral_environment


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [path] = folder.glob("*.whl")
    return zipfile.ZipFile(path)


def test_it_holds_the_weights_and_nothing_of_training(wheel):
    assert wheel.getinfo("detector/fused/model.onnx").file_size < 8_000_000
    tops = {name.split("/")[0] for name in wheel.namelist() if ".dist-info" not in name}
    assert tops == {"detector", "worker"}
    [metadata] = [name for name in wheel.namelist() if name.endswith("METADATA")]
    assert b"Requires-Dist: torch" not in wheel.read(metadata)


def test_it_finds_the_buildings_of_las_vegas(wheel, shared, tmp_path):
    wheel.extractall(tmp_path)
    script = "import worker.cli as c, sys; print(c.__file__, file=sys.stderr); c.main()"
    item = shared / "imagery/eval/vegas-0/item.json"
    run = subprocess.run(
        [sys.executable, "-c", script, "detect", item, "--out", "out"],
        cwd=tmp_path,
        env=neutral_environment(),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stderr.startswith(str(tmp_path.resolve()))
    assert 40 <= json.loads(run.stdout)["properties"]["rooftrace:building_count"] <= 100
