"""A whole run, from chips to a model file."""

from pathlib import Path

import cv2
import numpy as np
import torch

from detector.fused.network import Network
from training.chips import Chip, load_chips, rendered_chips, split
from training.crops import Crops
from training.export import attach_scorer, export_network
from training.fit_network import fit_network
from training.fit_scorer import examples, fit_scorer
from training.network import RoofNet
from training.progress import say
from training.quantise import quantise
from training.recipe import Recipe
from training.start import from_imagenet, from_weights
from training.validation import predict, report, samples

_RENDERED_TOWNS = 84
_CALIBRATION_CROPS = 100


def train(data: Path, weights: Path | None, folder: Path, recipe: Recipe, threads: int) -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.manual_seed(recipe.seed)
    network = from_weights(weights) if weights else from_imagenet()
    training, validation = split(load_chips(data), recipe.leave_out)
    if not any(chip.labels.any() for chip in validation):
        raise ValueError("no building is held back for validation: a place needs four chips")
    say(f"{len(training)} chips to train on and {len(validation)} held back; rendering towns")
    crops = Crops(training + rendered_chips(_RENDERED_TOWNS))
    folder.mkdir(parents=True, exist_ok=True)
    network = fit_network(network, crops, recipe, folder / "checkpoint.pt", threads)
    torch.save(network.state_dict(), folder / "roofnet.pt")
    write_model(network, crops, validation, folder, recipe.seed)


def write_model(
    network: RoofNet, crops: Crops, validation: list[Chip], folder: Path, seed: int
) -> None:
    """model.onnx is in int8, and the scorer is fitted to it. float.onnx is for comparison."""
    say("exporting and quantising the network")
    unquantised, path = folder / "float.onnx", folder / "model.onnx"
    export_network(network, unquantised)
    calibration = crops.batch(np.random.default_rng(seed), _CALIBRATION_CROPS)
    quantise(unquantised, path, ((crop.grey, crop.shadow) for crop in calibration))
    say("fitting the scorer")
    predictions = list(predict(Network(path), samples(validation, seed)))
    scorer = fit_scorer(*examples(predictions), seed)
    attach_scorer(path, scorer)
    attach_scorer(unquantised, scorer)
    for line in report(predictions, scorer):
        say(f"validation, {line}")
    say(f"wrote {path}")
