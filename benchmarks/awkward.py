"""The CPU time that each method spends on pictures made to be hard, against a real town's."""

import time

import cv2
import numpy as np

from benchmarks.acquisitions import RealTown
from detector import METHODS, Sun, detect
from detector.types import Array
from detector.warm_up import compile_kernels

SIDE_PX = 1600


def pictures() -> dict[str, Array]:
    rng, (rows, columns) = np.random.default_rng(0), np.indices((SIDE_PX, SIDE_PX))
    rings = np.maximum(abs(rows - SIDE_PX // 2), abs(columns - SIDE_PX // 2))
    drawn: dict[str, Array] = {
        "an edge": columns > SIDE_PX // 2 + 30,
        "thin stripes": columns % 8 < 4,
        "wide stripes": (columns + rows // 3) % 60 < 40,
        "chequers": (columns // 14 + rows // 14) % 2,
        "rings": rings % 40 < 25,
        "noise": rng.random(rows.shape),
        "blots": cv2.resize(rng.random((SIDE_PX // 12,) * 2), rows.shape) > 0.5,
    }
    return {
        name: (40 + 170 * each + rng.normal(0, 2, rows.shape)).astype(np.uint8)
        for name, each in drawn.items()
    }


def cpu_seconds(image: Array, method: str) -> float:
    started = time.process_time()
    detect(image, pixel_m=0.5, method=method, sun=Sun(azimuth=163, elevation=20))
    return time.process_time() - started


def main() -> None:
    cv2.setNumThreads(1)
    town = np.pad(RealTown.load("california-0").values, (0, SIDE_PX), "reflect")[:SIDE_PX, :SIDE_PX]
    hard = pictures()
    print(f"| method | the town, s | {' | '.join(hard)} |\n" + "|---" * (len(hard) + 2) + "|")
    for name, method in METHODS.items():
        compile_kernels(method)
        plain = min(cpu_seconds(town, name) for _ in range(2))
        ratios = (f"{cpu_seconds(image, name) / plain:.1f}" for image in hard.values())
        print(f"| {name} | {plain:.2f} | {' | '.join(ratios)} |", flush=True)
