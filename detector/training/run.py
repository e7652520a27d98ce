"""A whole run, from chips to a model file."""

import math
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import torch

from detector.fused.network import Network
from detector.fused.screen import shrunk
from detector.training.data.chips import Chip, load_chips, rendered_chips, split
from detector.training.data.crops import COUNTRY, Crop, Crops
from detector.training.export import attach_scorer, attach_screen, export_network
from detector.training.fitting.loop import Task, fit_network
from detector.training.fitting.loss import batch_loss, batch_planes, screen_loss, screen_planes
from detector.training.fitting.progress import say
from detector.training.fitting.recipe import Recipe
from detector.training.fitting.scorer import examples, fit_scorer
from detector.training.network.roofnet import RoofNet
from detector.training.network.screen import ScreenNet
from detector.training.network.start import from_imagenet, from_weights
from detector.training.quantise import quantise
from detector.training.validation import predict, report, samples

_RENDERED_TOWNS = 84
_CALIBRATION_CROPS = 100
_SCREEN_STEP_SHARE, _SCREEN_PACE = 0.2, 2


def train(data: Path, weights: Path | None, folder: Path, recipe: Recipe, threads: int) -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.manual_seed(recipe.seed)
    network = from_weights(weights) if weights else from_imagenet()
    training, validation = split(load_chips(data), recipe.leave_out)
    if not any(chip.labels.any() for chip in validation):
        raise ValueError("no building is held back for validation: a place needs four chips")
    say(f"{len(training)} chips to train on and {len(validation)} held back; rendering towns")
    training += rendered_chips(_RENDERED_TOWNS)
    task = Task(Crops(training), batch_planes, batch_loss)
    folder.mkdir(parents=True, exist_ok=True)
    network = fit_network(network, task, recipe, folder / "checkpoint.pt", threads)
    torch.save(network.state_dict(), folder / "roofnet.pt")
    screen = _fit_screen(network, training, recipe, folder, threads)
    say("exporting and quantising the networks")
    calibration = task.crops.batch(np.random.default_rng(recipe.seed), _CALIBRATION_CROPS)
    _write_networks(network, screen, calibration, folder)
    _add_scorer(validation, folder, recipe.seed)


def _fit_screen(
    network: RoofNet, chips: list[Chip], recipe: Recipe, folder: Path, threads: int
) -> ScreenNet:
    say("training the screen for empty ground")
    torch.manual_seed(recipe.seed)
    task = Task(Crops(chips, COUNTRY), screen_planes, screen_loss)
    steps = math.ceil(recipe.steps * _SCREEN_STEP_SHARE)
    brief = replace(recipe, steps=steps, learning_rate=recipe.learning_rate * _SCREEN_PACE)
    # A run that is resumed with more steps has another network, and needs another screen.
    checkpoint = folder / f"screen-{recipe.steps}.pt"
    return fit_network(ScreenNet(network), task, brief, checkpoint, threads)


def _write_networks(
    network: RoofNet, screen: ScreenNet, calibration: list[Crop], folder: Path
) -> None:
    """model.onnx is in int8. float.onnx is for comparison, and has no screen."""
    unquantised, path, coarse = folder / "float.onnx", folder / "model.onnx", folder / "screen.onnx"
    export_network(network, unquantised)
    quantise(unquantised, path, ((crop.grey, crop.shadow) for crop in calibration))
    export_network(screen, coarse)
    quantise(coarse, coarse, ((shrunk(crop.grey), crop.shadow) for crop in calibration))
    attach_screen(path, coarse.read_bytes())
    coarse.unlink()


def _add_scorer(validation: list[Chip], folder: Path, seed: int) -> None:
    say("fitting the scorer")
    path = folder / "model.onnx"
    predictions = list(predict(Network(path), samples(validation, seed)))
    scorer = fit_scorer(*examples(predictions), seed)
    attach_scorer(path, scorer)
    attach_scorer(folder / "float.onnx", scorer)
    for line in report(predictions, scorer):
        say(f"validation, {line}")
    say(f"wrote {path}")
