"""A whole run, from chips to a model file."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import torch

from detector.fused import SHIPPED_MODEL
from detector.fused.network import Network
from detector.fused.screen import shrunk
from detector.training.data.chips import Chip, rendered_chips, split
from detector.training.data.crops import COUNTRY, Crop, Crops
from detector.training.export import (
    CALIBRATION_CROPS,
    attach_scorer,
    attach_screen,
    export_network,
    int8_network,
    screen_of,
)
from detector.training.fitting.loop import Task, fit_network, steps_done
from detector.training.fitting.loss import batch_loss, batch_planes, screen_loss, screen_planes
from detector.training.fitting.progress import say
from detector.training.fitting.recipe import Recipe
from detector.training.fitting.scorer import examples, fit_scorer
from detector.training.network.roofnet import RoofNet
from detector.training.network.screen import ScreenNet
from detector.training.network.start import from_imagenet, from_weights
from detector.training.validation import predict, report, samples

_RENDERED_TOWNS = 84
_SCREEN_STEP_SHARE, _SCREEN_LEARNING_RATE = 0.15, 2e-3


def train(
    chips: list[Chip],
    weights: Path | None,
    folder: Path,
    recipe: Recipe,
    threads: int,
    *,
    new_screen: bool = True,
) -> None:
    """Train the network and its screen, fit the scorer, and write the model into the folder."""
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.manual_seed(recipe.seed)
    network = from_weights(weights) if weights else from_imagenet()
    training, validation = split(chips, recipe.leave_out)
    if not any(chip.labels.any() for chip in validation):
        raise ValueError("no building is held back for validation: a place needs four chips")
    say(f"{len(training)} chips to train on and {len(validation)} held back; rendering towns")
    training += rendered_chips(_RENDERED_TOWNS)
    task = Task(Crops(training), batch_planes, batch_loss)
    folder.mkdir(parents=True, exist_ok=True)
    network = fit_network(network, task, recipe, folder / "checkpoint.pt", threads)
    torch.save(network.state_dict(), folder / "roofnet.pt")
    calibration = task.crops.batch(np.random.default_rng(recipe.seed), CALIBRATION_CROPS)
    if new_screen:
        screen = _int8_screen(_fit_screen(network, training, recipe, folder, threads), calibration)
    else:
        screen = screen_of(SHIPPED_MODEL)
    say("exporting and quantising the network")
    path, unquantised = folder / "model.onnx", folder / "float.onnx"
    export_network(network, unquantised)
    path.write_bytes(int8_network(network, ((crop.grey, crop.shadow) for crop in calibration)))
    attach_screen(path, screen)
    say("fitting the scorer")
    quantised = Network(path)
    predictions = list(predict(quantised, samples(validation, recipe.seed)))
    scorer = fit_scorer(*examples(predictions), recipe.seed)
    attach_scorer(path, scorer)
    attach_scorer(unquantised, scorer)
    for line in report(quantised, scorer, validation, recipe.seed):
        say(f"validation, {line}")
    say(f"wrote {path}")


def branch(run: Path, folder: Path, recipe: Recipe) -> Recipe:
    """Copy a run's checkpoint into a folder, and give the recipe that cools it down from there."""
    start = folder / "branched.pt"
    if not start.exists():
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(run / "checkpoint.pt", folder / "checkpoint.pt")
        shutil.copyfile(folder / "checkpoint.pt", start)
    return replace(recipe, steps=steps_done(start) + recipe.steps, cooling_steps=recipe.steps)


def _fit_screen(
    network: RoofNet, chips: list[Chip], recipe: Recipe, folder: Path, threads: int
) -> ScreenNet:
    say("training the screen for empty ground")
    torch.manual_seed(recipe.seed)
    task = Task(Crops(chips, COUNTRY), screen_planes, screen_loss)
    steps = math.ceil(recipe.steps * _SCREEN_STEP_SHARE)
    brief = Recipe(steps=steps, learning_rate=_SCREEN_LEARNING_RATE, seed=recipe.seed)
    # A run that is resumed with more steps has another network, and needs another screen.
    checkpoint = folder / f"screen-{recipe.steps}.pt"
    return fit_network(ScreenNet(network), task, brief, checkpoint, threads)


def _int8_screen(screen: ScreenNet, calibration: list[Crop]) -> bytes:
    return int8_network(screen, ((shrunk(crop.grey), crop.shadow) for crop in calibration))
