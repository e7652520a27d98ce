"""Fits the judge of changes, and writes it as one file.

The stages depend on the roof network, so they are fitted again whenever that is replaced. The
two-picture network does not, and is kept unless `--steps` asks for a new one.
"""

import argparse
import json
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch

from detector.change.cutouts import SIDE_PX
from detector.change.judge import SHIPPED_JUDGE, WEIGHTS_KEY
from detector.change.network import OUTPUTS, PairNetwork
from detector.fused import SHIPPED_MODEL, with_model
from detector.fused.model import load_model
from detector.training.change.examples import network_examples
from detector.training.change.network import export, fit_network
from detector.training.change.pairs import Pairs
from detector.training.change.stages import fit_building, fit_stages, measure, report
from detector.training.data.chips import SHIPPED_PLACES, Chip, load_chips, split
from detector.training.fitting.progress import say

_SQUARES_A_STEP = 27
"""So the network sees each square three or four times."""


def train_network(chips: list[Chip], steps: int, seed: int) -> bytes:
    rng, pairs, count = np.random.default_rng(seed), Pairs(chips), steps * _SQUARES_A_STEP
    say(f"making {count:,} examples")
    squares = np.empty((count, 3, SIDE_PX, SIDE_PX), np.uint8)
    targets = np.empty((count, len(OUTPUTS)), np.float32)
    examples = (each for _ in range(count) for each in network_examples(rng, pairs.draw(rng)))
    for index in range(count):
        squares[index], targets[index] = next(examples)
    return export(fit_network(squares, targets, steps, seed))


def with_stages(network: bytes, chips: list[Chip], model: Path, count: int, seed: int) -> bytes:
    rng, pairs = np.random.default_rng(seed + 1), Pairs(chips)
    say(f"measuring the cues of {count:,} pairs")
    networks = PairNetwork(network), load_model(model).network
    tables = measure(rng, (pairs.draw(rng) for _ in range(count)), with_model(model), networks)
    for line in report(*tables):
        say(line)
    plain = (pairs.draw_plain(rng) for _ in range(2 * count))
    building = fit_building(plain, with_model(model), networks[0])
    weights = {"stages": fit_stages(*tables), "building": building}
    judge = onnx.load_from_string(network)
    onnx.helper.set_model_props(judge, {WEIGHTS_KEY: json.dumps(weights)})
    return judge.SerializeToString()


def main() -> None:
    parser = argparse.ArgumentParser("python -m detector.training.change", description=__doc__)
    add = parser.add_argument
    add(
        "data",
        type=Path,
        nargs="+",
        help="the folders of chips that the roof network was fitted on",
    )
    add("--out", type=Path, default=SHIPPED_JUDGE)
    add("--model", type=Path, default=SHIPPED_MODEL, help="the roof network")
    add("--steps", type=int, default=0, help="train a new two-picture network for so many steps")
    add("--pairs", type=int, default=800, help="how many pairs the stages are fitted on")
    add("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    chips = [chip for folder in options.data for chip in load_chips(folder, SHIPPED_PLACES)]
    training, validation = split(chips)
    if options.steps:
        network = train_network(training, options.steps, options.seed)
    else:
        network = SHIPPED_JUDGE.read_bytes()
    judge = with_stages(network, validation, options.model, options.pairs, options.seed)
    options.out.write_bytes(judge)
    say(f"wrote {options.out}")


if __name__ == "__main__":
    main()
