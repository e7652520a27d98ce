"""What the screen for empty ground, and quantisation, cost in accuracy."""

import argparse
from functools import partial
from itertools import compress
from pathlib import Path

from benchmarks.accuracy import SCENES, Run, unscreened
from benchmarks.lone_houses import overlooked_share, searched_share
from detector.scores import matches
from detector.training.data.chips import SHIPPED_PLACES, load_chips, split

_LONE_HOUSES = 1000


def lost(everywhere: Run, screened: Run) -> tuple[int, int]:
    """How many right footprints of the first run the second lacks, and out of how many."""
    missing = total = 0
    for scene, found in everywhere.found.items():
        right = list(compress(found, everywhere.right[scene]))
        kept = matches(right, [each.polygon for each in screened.found[scene]])
        missing, total = missing + int((~kept).sum()), total + len(right)
    return missing, total


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks screen", description=__doc__)
    parser.add_argument("unquantised", nargs="?", type=Path, help="the model's float.onnx")
    path = parser.parse_args().unquantised
    print("| scenes | F1 in float | in int8 | in int8, screened | right footprints lost |")
    for root in (SCENES, SCENES.with_name("more-eval")):
        in_float = path and Run(root, partial(unscreened, path=path))
        runs = in_float, Run(root, unscreened), Run(root)
        scores = " | ".join(f"{run.mean['f1']:.3f}" if run else "not run" for run in runs)
        missing, total = lost(*runs[1:])
        print(f"| {root.name} | {scores} | {missing} of {total} |")
    chips = split(load_chips(SCENES.with_name("train"), SHIPPED_PLACES))[1]
    print(
        f"\nOn validation ground, the screen overlooks {overlooked_share(chips, _LONE_HOUSES):.1%}"
    )
    print(f"of {_LONE_HOUSES} lone houses, and leaves {searched_share(chips):.0%} of it to search.")
