"""Saves each step's picture, for `detect --debug`."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from PIL import Image

from detector.types import Array


class DebugPictures:
    """Saves `tile001-01-step.png` and so on. Later parts get a folder each. Not for threads."""

    def __init__(self, folder: Path, part: int) -> None:
        self._folder = folder / f"part{part:03d}" if part else folder
        self._seen: Counter[str] = Counter()
        self._tile = 0

    def __call__(self, step: str, picture: Array) -> None:
        self._seen[step] += 1
        order = list(self._seen).index(step) + 1
        self._tile += order == 1
        name = re.sub(r"\W+", "-", step)
        self._folder.mkdir(parents=True, exist_ok=True)
        path = self._folder / f"tile{self._tile:03d}-{order:02d}-{name}.png"
        Image.fromarray(_visible(picture)).save(path, compress_level=1)


def _visible(picture: Array) -> Array:
    """Gives each label a colour, and stretches any other picture from black to white."""
    if picture.dtype.kind == "i":
        colours = np.random.default_rng(0).integers(64, 256, (251, 3), np.uint8)
        return colours[picture % len(colours)] * (picture != 0)[..., None]
    grey = np.nan_to_num(picture.astype(np.float32), posinf=0, neginf=0)
    low, high = min(grey.min(), 0), grey.max()
    return ((grey - low) * (255 / (high - low or 1))).astype(np.uint8)
