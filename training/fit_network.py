"""The training loop: seeded, resumable, and shared between one process a core."""

import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor, distributed
from torch.nn import functional
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from detector.types import Array
from training.chips import load_chips, rendered_chips, split
from training.crops import Crop, Crops
from training.muon import Muon
from training.network import RoofNet, planes
from training.targets import aligned, targets

_PROCESSES = 2
_CROPS_A_PROCESS = 8
_WARM_UP_STEPS = 200
_DECAY_SHARE = 0.4
_AVERAGE_EVERY = 5
_AVERAGE_SHARE = 0.08
"""The running average of the weights reaches back about this share of the run."""
_DICE_FLOOR_PX = 1000
_CHECKPOINT_EVERY = 250
_HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)
"""It halves the time of a step, where the processor has it."""


@dataclass(frozen=True)
class Run:
    data: Path
    folder: Path
    steps: int
    seed: int
    learning_rate: float
    start_from: Path | None
    """Weights to fine-tune, instead of ImageNet's encoder."""

    @property
    def checkpoint(self) -> Path:
        return self.folder / "checkpoint.pt"


def fit_network(run: Run) -> RoofNet:
    """Train up to `run.steps`, from the checkpoint if there is one. Gives the averaged weights."""
    if not run.checkpoint.exists() or torch.load(run.checkpoint)["step"] < run.steps:
        if sys.platform == "linux":  # or gloo listens on the machine's outward address
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
        with tempfile.TemporaryDirectory() as meeting:
            torch.multiprocessing.spawn(_train, (run, meeting), _PROCESSES)
    average = AveragedModel(RoofNet())
    average.load_state_dict(torch.load(run.checkpoint)["average"])
    return average.module.eval()


def _train(rank: int, run: Run, meeting: str) -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.manual_seed(run.seed)
    distributed.init_process_group(
        "gloo", f"file://{meeting}/store", rank=rank, world_size=_PROCESSES
    )
    crops = Crops(split(load_chips(run.data))[0] + rendered_chips(84))
    network = _first_network(run).to(memory_format=torch.channels_last)
    memory = get_ema_multi_avg_fn(max(1 - _AVERAGE_EVERY / (_AVERAGE_SHARE * run.steps), 0))
    average = AveragedModel(network, multi_avg_fn=memory, use_buffers=True)
    optimisers = _optimisers(network)
    parts = {"network": network, "average": average} | optimisers
    done = _resume(run.checkpoint, parts)
    decode = torch.compile(network.decode, dynamic=False)
    losses, started = [], time.monotonic()
    for step in range(done + 1, run.steps + 1):
        # Seeding by step makes a resumed run the same run.
        rng = np.random.default_rng([run.seed, step, rank])
        loss = _loss(decode, crops.batch(rng, _CROPS_A_PROCESS))
        loss.backward()
        _pool_gradients(network)
        for optimiser in optimisers.values():
            _descend(optimiser, run.learning_rate * _schedule(step, run.steps))
        if step % _AVERAGE_EVERY == 0:
            average.update_parameters(network)
        losses.append(loss.item())
        if rank == 0 and (step % _CHECKPOINT_EVERY == 0 or step == run.steps):
            _save(run.checkpoint, step, parts)
            pace = (time.monotonic() - started) / len(losses)
            print(f"step {step}: loss {np.mean(losses):.4f}, {pace:.2f} s a step", flush=True)
            losses, started = [], time.monotonic()
    distributed.destroy_process_group()


def _first_network(run: Run) -> RoofNet:
    network = RoofNet()
    if run.start_from:
        network.load_state_dict(torch.load(run.start_from))
    else:
        network.load_imagenet()
    return network


def _optimisers(network: RoofNet) -> dict[str, torch.optim.Optimizer]:
    """Muon for kernels that mix channels, AdamW for the rest.

    The encoder learns more slowly, to keep more of what ImageNet taught it.
    """
    kinds = defaultdict(list)
    for name, weights in network.named_parameters():
        mixes = weights.ndim == 4 and weights.shape[1] > 4 and not name.startswith("head")
        pace = 0.5 if name.startswith("stages") else 1.0
        kinds[mixes, pace, 0.05 if weights.ndim > 1 else 0.0].append(weights)
    groups: dict[bool, list[dict[str, object]]] = {True: [], False: []}
    for (mixes, pace, decay), members in kinds.items():
        groups[mixes].append({"params": members, "pace": pace, "weight_decay": decay})
    return {
        "muon": Muon(groups[True]),
        "adam": torch.optim.AdamW(groups[False], betas=(0.9, 0.99), foreach=True),
    }


def _schedule(step: int, steps: int) -> float:
    """Warm up, hold, then fall. Until the fall begins, a resumed run may change its length."""
    return min(step / _WARM_UP_STEPS, 1.0, (steps + 1 - step) / (steps * _DECAY_SHARE))


def _loss(decode: Callable[[Tensor], Tensor], batch: list[Crop]) -> Tensor:
    """Cross-entropy, and Dice by crop, so that a lone farm counts as much as a town."""
    grey = _stacked(crop.grey[None] for crop in batch)
    inputs = planes(grey, _stacked(crop.shadow for crop in batch))
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        decoded = decode(inputs.contiguous(memory_format=torch.channels_last))
    logits = functional.pixel_shuffle(decoded.float(), 2).contiguous()
    belief, over = logits.sigmoid(), (2, 3)
    wanted, weights = _stacked(
        targets(aligned(crop.labels, roofs, crop.slack_px))
        for crop, roofs in zip(batch, belief[:, 0].detach().numpy(), strict=True)
    ).split([2, 1], dim=1)
    entropy = functional.binary_cross_entropy_with_logits(logits, wanted, weights)
    shared, total = (belief * wanted * weights).sum(over), ((belief + wanted) * weights).sum(over)
    return entropy + (1 - (2 * shared + _DICE_FLOOR_PX) / (total + _DICE_FLOOR_PX)).mean()


def _stacked(arrays: Iterable[Array]) -> Tensor:
    return torch.from_numpy(np.stack(list(arrays)))


def _pool_gradients(network: RoofNet) -> None:
    gradients = [weights.grad for weights in network.parameters()]
    pooled = torch.cat([gradient.reshape(-1) for gradient in gradients])
    distributed.all_reduce(pooled)
    pooled *= min(1.0, 4.0 / float(pooled.norm()))
    for gradient, mean in zip(gradients, pooled.split([g.numel() for g in gradients]), strict=True):
        gradient.copy_(mean.view(gradient.shape))


def _descend(optimiser: torch.optim.Optimizer, learning_rate: float) -> None:
    for members in optimiser.param_groups:
        members["lr"] = learning_rate * members["pace"]
    optimiser.step()
    optimiser.zero_grad()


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
