"""Fine-tunes the shipped model on a user's chips, and keeps it good on other ground.

Four things keep it from forgetting. Rendered towns and painted scenery stay among the crops. The
first layers and the statistics of batch normalisation are frozen. The scorer and the screen are the
shipped ones. And the result is blended with the shipped weights.
"""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from detector.fused import SHIPPED_MODEL
from detector.fused.model import load_model
from detector.training.data.chips import Chip, rendered_chips
from detector.training.data.crops import Crops
from detector.training.export import (
    CALIBRATION_CROPS,
    attach_scorer,
    attach_screen,
    int8_network,
    screen_of,
)
from detector.training.fitting.loop import Task, fit_network
from detector.training.fitting.loss import batch_loss, batch_planes
from detector.training.fitting.recipe import Recipe
from detector.training.network.roofnet import RoofNet
from detector.training.network.start import SHIPPED_WEIGHTS, from_weights

RECIPE = Recipe(learning_rate=3e-4, warm_up_steps=15, is_gentle=True)
_RENDERED_TOWNS = 12
_NEW_WEIGHTS_SHARE = 0.5
"""In one run, it held the loss of F1 on validation chips to 0.034, where 0.7 lost 0.054."""


class OtherRunError(Exception):
    """The folder holds the checkpoint of a run on other chips."""


def fine_tune(
    chips: list[Chip],
    folder: Path,
    minutes: float,
    threads: int,
    progress: Callable[[int, int], None],
) -> Path:
    """Trains, from the folder's checkpoint if it has one, and returns the model file's path.

    `progress` is told the seconds of training so far, and their total.
    """
    checkpoint = checkpoint_for(chips, folder)
    torch.set_num_threads(1)
    task = Task(Crops(chips + rendered_chips(_RENDERED_TOWNS)), batch_planes, batch_loss)
    total = round(minutes * 60)
    network = fit_network(
        from_weights(SHIPPED_WEIGHTS),
        task,
        replace(RECIPE, minutes=minutes),
        checkpoint,
        threads,
        lambda step: progress(min(round(step.seconds), total), total),
    )
    write_model(blended(network, _NEW_WEIGHTS_SHARE), task.crops, folder / "model.onnx")
    return folder / "model.onnx"


def checkpoint_for(chips: list[Chip], folder: Path) -> Path:
    """Names the checkpoint by the chips and the first weights, so that only their run resumes."""
    digest = hashlib.sha256(SHIPPED_WEIGHTS.read_bytes())
    for chip in chips:
        for plane in (chip.image, chip.labels, np.asarray(chip.unknown, bool)):
            digest.update(plane.tobytes())
    checkpoint = folder / f"checkpoint-{digest.hexdigest()[:16]}.pt"
    if set(folder.glob("checkpoint*.pt")) - {checkpoint}:
        raise OtherRunError(f"{folder} holds a run on other imagery, labels or first weights")
    return checkpoint


def blended(network: RoofNet, share: float) -> RoofNet:
    """The shipped network, moved a share of the way towards this one."""
    blend = from_weights(SHIPPED_WEIGHTS).eval().requires_grad_(False)
    for old, new in zip(blend.parameters(), network.parameters(), strict=True):
        old.lerp_(new.detach(), share)
    return blend


def write_model(network: RoofNet, crops: Crops, path: Path) -> None:
    """Quantises a network, and writes it with the shipped screen and scorer, all or nothing."""
    calibration = crops.batch(np.random.default_rng(0), CALIBRATION_CROPS)
    unfinished = path.with_name(f"unfinished-{path.name}")
    unfinished.write_bytes(int8_network(network, ((one.grey, one.shadow) for one in calibration)))
    attach_screen(unfinished, screen_of(SHIPPED_MODEL))
    attach_scorer(unfinished, load_model(SHIPPED_MODEL).scorer)
    unfinished.replace(path)
