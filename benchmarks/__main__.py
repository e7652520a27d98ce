"""`python -m benchmarks [NAME [ARGUMENT...]]`: one benchmark, or the quick ones in turn."""

import subprocess
import sys
from importlib import import_module

_QUICK = ("kernels", "speed", "start", "stream")

if __name__ == "__main__":
    if len(sys.argv) > 1:
        import_module(f"benchmarks.{sys.argv.pop(1)}").main()
    else:
        for name in _QUICK:  # a process each, since they pin threads and cores
            subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)
