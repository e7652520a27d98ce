"""The training loop. It resumes, and a number of steps gives one result on any `threads`."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.optim.swa_utils import AveragedModel

from detector.training.data.crops import Crop, Crops
from detector.training.fitting.batches import BATCHES_A_STEP, batches
from detector.training.fitting.optimiser import descend, learning_rate_at, optimisers
from detector.training.fitting.progress import ProgressLog, StepReport
from detector.training.fitting.recipe import Recipe
from detector.training.network.encoder import Encoder

_FRONT_EVERY = 4
_LARGEST_GRADIENT = 4.0
_AVERAGE_EVERY = 5
_AVERAGE_SHARE = 0.08
"""The running average of the weights reaches back about this share of the steps so far."""
_CHECKPOINT_EVERY_S = 30
_SETTLING_STEPS = 60

Net = TypeVar("Net", bound=Encoder)


class Task(NamedTuple):
    crops: Crops
    planes: Callable[[list[Crop]], Tensor]
    """The network's input for a batch."""
    loss: Callable[[Any, list[Crop]], Tensor]
    """Of its output for that batch."""


def fit_network(
    network: Net,
    task: Task,
    recipe: Recipe,
    checkpoint: Path,
    threads: int,
    progress: Callable[[StepReport], None] | None = None,
) -> Net:
    """Trains to the recipe's end, from the checkpoint if there is one. Gives averaged weights."""
    network = network.to(memory_format=torch.channels_last).train(not recipe.is_gentle)
    average, movers = AveragedModel(network, avg_fn=_averaged), optimisers(network)
    parts = {"network": network, "average": average} | movers
    progress, threads = progress or ProgressLog().note, min(threads, BATCHES_A_STEP)
    step, seconds = _resume(checkpoint, parts)
    coming = batches(task.crops, recipe.seed, count(step + 1), threads)
    started, saved_at = monotonic() - seconds, seconds
    recipe = _timed(recipe, step, seconds)
    with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        while step < recipe.steps:
            step += 1
            network.train_front(learns=step % _FRONT_EVERY == 0 and not recipe.is_gentle)
            learn = partial(_learn, network, task)
            losses, gradients = zip(*pool.map(learn, next(coming)), strict=True)
            _set_gradients(network, gradients)
            for optimiser in movers.values():
                descend(optimiser, learning_rate_at(step, recipe))
            seconds = monotonic() - started
            recipe = _timed(recipe, step, seconds)
            if step % _AVERAGE_EVERY == 0 or step == recipe.steps:
                average.update_parameters(network)
            if seconds - saved_at >= _CHECKPOINT_EVERY_S or step == recipe.steps:
                saved_at = seconds
                states = {name: part.state_dict() for name, part in parts.items()}
                _save(checkpoint, {"step": step, "seconds": seconds} | states)
                if not recipe.is_gentle:
                    _save(_weights_of(checkpoint), {"step": step, "network": states["network"]})
            progress(StepReport(step, recipe.steps, seconds, float(np.mean(losses))))
    if not recipe.is_gentle:
        last = batches(task.crops, recipe.seed, range(step)[-_SETTLING_STEPS:], threads)
        average.module.settle(task.planes(batch) for drawn in last for batch in drawn)
    return average.module


def _timed(recipe: Recipe, step: int, seconds: float) -> Recipe:
    """Gives a recipe of minutes the steps that fit into them at the pace so far."""
    if recipe.minutes is None or not step:
        return recipe
    return replace(recipe, steps=max(int(step * recipe.minutes * 60 / seconds), step))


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


def _weights_of(checkpoint: Path) -> Path:
    """A quarter of a checkpoint, to carry a run elsewhere. Momentum and the average start anew."""
    return checkpoint.with_stem(f"{checkpoint.stem}-weights")


def _resume(checkpoint: Path, parts: dict[str, torch.nn.Module]) -> tuple[int, float]:
    """Loads the checkpoint or else its weights, and gives the steps and the seconds so far."""
    for path in filter(Path.exists, (checkpoint, _weights_of(checkpoint))):
        saved = torch.load(path)
        for name in parts.keys() & saved.keys():
            parts[name].load_state_dict(saved[name])
        if "average" not in saved:
            parts["average"].module.load_state_dict(saved["network"])
        return saved["step"], saved.get("seconds", 0)
    return 0, 0


def _save(path: Path, content: dict[str, Any]) -> None:
    unfinished = path.with_suffix(".part")
    torch.save(content, unfinished)
    unfinished.replace(path)
