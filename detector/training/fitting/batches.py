"""Each step's crops, cut in other processes if several threads train, to spare them the GIL."""

import os
from collections.abc import Iterable, Iterator

import numpy as np
from torch.utils.data import DataLoader, Dataset

from detector.training.data.crops import Crop, Crops

BATCHES_A_STEP = 2
_CROPS_A_BATCH = 8


def batches(
    crops: Crops, seed: int, steps: Iterable[int], processes: int
) -> Iterator[list[list[Crop]]]:
    return iter(
        DataLoader(
            _Steps(crops, seed),
            batch_size=None,
            sampler=steps,
            collate_fn=list,
            num_workers=processes if processes > 1 else 0,
            worker_init_fn=_yield_to_training,
        )
    )


class _Steps(Dataset):
    def __init__(self, crops: Crops, seed: int) -> None:
        self._crops, self._seed = crops, seed

    def __getitem__(self, step: int) -> list[list[Crop]]:
        """Seeding by step makes a resumed run the same run."""
        dice = (np.random.default_rng([self._seed, step, n]) for n in range(BATCHES_A_STEP))
        return [self._crops.batch(rng, _CROPS_A_BATCH) for rng in dice]


def _yield_to_training(_worker: int) -> None:
    """So that they fill the time in which a core would wait for the other."""
    os.nice(5)
