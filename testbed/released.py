"""Release 1.0.0, from the clone's history, to run beside today's code."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMIT = "b9ecfc7"
_ROOT = Path(__file__).resolve().parents[1]


def extract_release(folder: Path) -> Path:
    """Gives `folder`, for PYTHONPATH. Raises LookupError if the clone lacks the commit."""
    command = ["git", "-C", str(_ROOT), "archive", COMMIT, "worker", "detector"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        raise LookupError(f"needs a clone that holds the commit {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder, filter="data")
    return folder
