"""What a user gets from the wheel or from a git URL, away from the checkout."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pyogrio
import pytest
import urllib3

from tests.deploy.chart import ROOT
from worker.demo.scene import RenderedScene
from worker.demo.service import neutral_environment

_OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]


def run(*command, cwd=None, **variables):
    env = neutral_environment() | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    [path] = folder.glob("*.whl")
    return path


def install(requirement, folder):
    """A new environment, which borrows its dependencies from this one but not the checkout."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    (packages / "dependencies.pth").write_text(str(Path(pyogrio.__file__).parents[1]))
    pip = [folder / "bin/python", "-m", "pip", "install", "--ignore-installed", "--no-compile"]
    run(*pip, *_OFFLINE, requirement, cwd=folder)
    return packages


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The folder of its commands."""
    folder = tmp_path_factory.mktemp("environment")
    packages = install(wheel, folder)
    where = "import detector, rooftrace, worker; print(detector, rooftrace, worker)"
    assert run(folder / "bin/python", "-c", where, cwd=folder).count(str(packages)) == 3
    return folder / "bin"


def test_it_holds_the_weights_and_needs_torch_only_for_training(wheel):
    archive = zipfile.ZipFile(wheel)
    assert archive.getinfo("detector/fused/model.onnx").file_size < 8_000_000
    assert "detector/training/network/roofnet.pt" in archive.namelist()
    tops = {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name}
    assert tops == {"detector", "rooftrace", "worker"}
    [metadata] = [name for name in archive.namelist() if name.endswith("METADATA")]
    needed = re.findall(
        r"Requires-Dist: ([\w-]+)[^;\n]*$", archive.read(metadata).decode(), re.MULTILINE
    )
    assert "rasterio" in needed
    assert not {"torch", "pyogrio", "xstatic-leaflet"} & set(needed)


def test_a_git_url_installs_the_same_files(wheel, tmp_path):
    """So what runs from the wheel runs from there, without compiling the kernels once more."""
    repository = tmp_path / "repository"
    for name in ("detector", "rooftrace", "worker"):
        shutil.copytree(ROOT / name, repository / name)
    for name in (".gitignore", "LICENSE", "README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, repository)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        run(*git, *words, cwd=repository)
    packages = install(f"git+{repository.as_uri()}", tmp_path / "environment")
    archive = zipfile.ZipFile(wheel)
    for name in archive.namelist():
        assert name.endswith("RECORD") or (packages / name).read_bytes() == archive.read(name)
    assert "view" in run(tmp_path / "environment/bin/rooftrace", "-h", cwd=tmp_path)


def test_detect_export_and_view_run(installed, shared, tmp_path):
    rooftrace, item = installed / "rooftrace", shared / "imagery/eval/vegas-0/item.json"
    result = json.loads(run(rooftrace, "detect", item, "--out", "out", cwd=tmp_path))
    assert 40 <= (count := result["properties"]["rooftrace:building_count"]) <= 100
    run(rooftrace, "export", "out", "all.gpkg", cwd=tmp_path)
    assert pyogrio.read_info(tmp_path / "all.gpkg")["features"] == count
    command, env = [rooftrace, "view", "out", "--no-browser"], neutral_environment()
    with subprocess.Popen(
        command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True
    ) as view:
        try:
            url = view.stdout.readline().strip()
            page = [file.name for file in (ROOT / "worker/viewer/static").iterdir()]
            for name in (*page, "leaflet.js", "leaflet.css", "imagery/18/47161/102814"):
                reply = urllib3.request("GET", url + name, timeout=120)
                assert (reply.status, reply.headers["Map-Notices"]) == (200, "{}")
                assert len(reply.data) > 100
        finally:
            view.terminate()


def test_the_python_examples_run(installed, tmp_path):
    (folder := tmp_path / "out/demo/scene").mkdir(parents=True)
    scene = RenderedScene.rendered(7, 384)
    (folder / "pan.tif").write_bytes(scene.geotiff())
    (folder / "item.json").write_text(json.dumps(scene.item("demo-town", "pan.tif")))
    readme, page = (
        re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL)
        for name in ("README.md", "docs/commands.md")
    )
    assert any("import rooftrace" in example for example in readme)
    said = run(installed / "python", "-c", "\n".join(readme + page), cwd=tmp_path)
    assert int(re.search(r"(\d+) buildings", said)[1]) >= 0.8 * len(scene.town.buildings)
    assert "footprints.parquet" in said
