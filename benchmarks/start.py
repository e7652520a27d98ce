"""How long a worker with an empty /tmp takes to be ready, with the image's kernels and without."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from testbed.stack import Stack, own_stack

_AS_IN_THE_IMAGE = {"NUMBA_CPU_NAME": "generic"}


def seconds_to_ready(stack: Stack, variables: dict[str, str]) -> float:
    with tempfile.TemporaryDirectory() as empty:
        paths = {"TMPDIR": empty, "HOME": empty, "NUMBA_CACHE_DIR": f"{empty}/kernels"}
        worker, started = stack.worker(env=paths | variables), time.perf_counter()
        worker.start()
        seconds = time.perf_counter() - started
        worker.stop()
    return seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, own_stack() as stack:
        seed = str(Path(folder, "kernels"))
        building = os.environ | _AS_IN_THE_IMAGE | {"NUMBA_CACHE_DIR": seed}
        subprocess.run([sys.executable, "-m", "detector.warm_up"], env=building, check=True)
        stack.create_topics()
        cold = seconds_to_ready(stack, {})
        ready = [
            seconds_to_ready(stack, _AS_IN_THE_IMAGE | {"KERNEL_CACHE_SEED": seed})
            for _ in range(3)
        ]
    print(f"Compiling its kernels, a worker is ready in {cold:.1f} s.")
    print(f"With the image's kernels: {', '.join(f'{each:.1f}' for each in ready)} s.")
