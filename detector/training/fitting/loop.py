"""The training loop. It is seeded and resumable, and its result does not depend on `threads`."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.optim.swa_utils import AveragedModel

from detector.training.data.crops import Crop, Crops
from detector.training.fitting.batches import batches
from detector.training.fitting.optimiser import descend, learning_rate_at, optimisers
from detector.training.fitting.progress import Progress
from detector.training.fitting.recipe import Recipe
from detector.training.network.encoder import Encoder

_FRONT_EVERY = 4
_LARGEST_GRADIENT = 4.0
_AVERAGE_EVERY = 5
_AVERAGE_SHARE = 0.08
"""The running average of the weights reaches back about this share of the steps so far."""
_CHECKPOINT_EVERY = 100
_SETTLING_STEPS = 60

Net = TypeVar("Net", bound=Encoder)


class Task(NamedTuple):
    crops: Crops
    planes: Callable[[list[Crop]], Tensor]
    """The network's input for a batch."""
    loss: Callable[[Any, list[Crop]], Tensor]
    """Of its output for that batch."""


def fit_network(network: Net, task: Task, recipe: Recipe, checkpoint: Path, threads: int) -> Net:
    """Train up to `recipe.steps`, from the checkpoint if there is one. Gives averaged weights."""
    network = network.to(memory_format=torch.channels_last).train()
    average, movers = AveragedModel(network, avg_fn=_averaged), optimisers(network)
    parts = {"network": network, "average": average} | movers
    progress = Progress(recipe.steps)
    steps = range(_resume(checkpoint, parts) + 1, recipe.steps + 1)
    coming = batches(task.crops, recipe.seed, steps, threads)
    with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        for step, drawn in zip(steps, coming, strict=True):
            network.train_front(learns=step % _FRONT_EVERY == 0)
            losses, gradients = zip(*pool.map(partial(_learn, network, task), drawn), strict=True)
            _set_gradients(network, gradients)
            for optimiser in movers.values():
                descend(optimiser, learning_rate_at(step, recipe))
            if step % _AVERAGE_EVERY == 0 or step == recipe.steps:
                average.update_parameters(network)
            if step % _CHECKPOINT_EVERY == 0 or step == recipe.steps:
                _save(checkpoint, step, parts)
            progress.note(step, float(np.mean(losses)))
    last = batches(task.crops, recipe.seed, range(recipe.steps)[-_SETTLING_STEPS:], threads)
    average.module.settle(task.planes(batch) for drawn in last for batch in drawn)
    return average.module


def _learn(network: Encoder, task: Task, batch: list[Crop]) -> tuple[float, list[Tensor]]:
    loss = task.loss(network(task.planes(batch)), batch)
    if not math.isfinite(loss.item()):
        raise FloatingPointError("the loss is not finite: try a lower --learning-rate")
    return loss.item(), torch.autograd.grad(loss, _trained(network))


def _trained(network: Encoder) -> list[Tensor]:
    return [weights for weights in network.parameters() if weights.requires_grad]


def _set_gradients(network: Encoder, by_batch: tuple[list[Tensor], ...]) -> None:
    for weights, *gradients in zip(_trained(network), *by_batch, strict=True):
        weights.grad = sum(gradients[1:], gradients[0])
    torch.nn.utils.clip_grad_norm_(_trained(network), _LARGEST_GRADIENT, foreach=True)


def _averaged(average: Tensor, latest: Tensor, count: Tensor) -> Tensor:
    return average.lerp(latest, 1 / (1 + _AVERAGE_SHARE * int(count)))


def steps_done(checkpoint: Path) -> int:
    return torch.load(checkpoint)["step"]


def _resume(checkpoint: Path, parts: dict[str, torch.nn.Module]) -> int:
    if not checkpoint.exists():
        return 0
    saved = torch.load(checkpoint)
    for name, part in parts.items():
        part.load_state_dict(saved[name])
    return saved["step"]


def _save(checkpoint: Path, step: int, parts: dict[str, torch.nn.Module]) -> None:
    unfinished = checkpoint.with_suffix(".part")
    torch.save(
        {"step": step} | {name: part.state_dict() for name, part in parts.items()}, unfinished
    )
    unfinished.replace(checkpoint)
