"""Earlier releases, from the clone's history, to run beside today's code."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMITS = {"1.0.0": "b9ecfc7", "1.1.0": "e22942c"}
_ROOT = Path(__file__).resolve().parents[1]


def extract_release(folder: Path, version: str = "1.0.0") -> Path:
    """Gives `folder`, for PYTHONPATH. Raises LookupError if the clone lacks the commit."""
    command = ["git", "-C", str(_ROOT), "archive", COMMITS[version], "worker", "detector", "helm"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        raise LookupError(f"needs a clone that holds the commit {COMMITS[version]}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder, filter="data")
    return folder
