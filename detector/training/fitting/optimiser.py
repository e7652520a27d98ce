"""How the weights move: Muon for kernels that mix channels, and AdamW for the rest."""

from collections import defaultdict

import torch

from detector.training.fitting.muon import Muon
from detector.training.fitting.recipe import Recipe
from detector.training.network.encoder import Encoder

_COOLING_SHARE = 0.4
_WEIGHT_DECAY = 0.03
_ENCODER_PACE = 0.35
"""The encoder learns more slowly, to keep more of what ImageNet taught it."""
_STEM_PACE = 8
"""ImageNet's first kernel is large, and its weights for the shadow's planes start at zero."""


def optimisers(network: Encoder) -> dict[str, torch.optim.Optimizer]:
    kinds = defaultdict(list)
    for name, weights in network.named_parameters():
        mixes = weights.ndim == 4 and weights.shape[1] > 4 and not name.startswith("head")
        pace = _ENCODER_PACE if name.startswith(("stem", "stages")) else 1.0
        decay = _WEIGHT_DECAY * (weights.ndim > 1)
        if name == "stem.0.weight":
            pace, decay = _STEM_PACE, 0
        kinds[mixes, pace, decay].append(weights)
    groups: dict[bool, list[dict[str, object]]] = {True: [], False: []}
    for (mixes, pace, decay), members in kinds.items():
        groups[mixes].append({"params": members, "pace": pace, "weight_decay": decay})
    return {
        "muon": Muon(groups[True]),
        "adam": torch.optim.AdamW(groups[False], betas=(0.9, 0.99), foreach=True),
    }


def learning_rate_at(step: int, recipe: Recipe) -> float:
    """Warm up, hold, then fall. Until the fall begins, a resumed run may change its length."""
    cooling = recipe.cooling_steps or recipe.steps * _COOLING_SHARE
    rising, falling = step / recipe.warm_up_steps, (recipe.steps + 1 - step) / cooling
    return recipe.learning_rate * min(rising, 1, falling)


def descend(optimiser: torch.optim.Optimizer, learning_rate: float) -> None:
    for members in optimiser.param_groups:
        members["lr"] = learning_rate * members["pace"]
    optimiser.step()
    optimiser.zero_grad()
