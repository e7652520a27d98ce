"""Burnt, wrecked and cleared houses, painted in place of standing ones. They are not buildings."""

from collections.abc import Collection

import cv2
import numpy as np
from numpy.random import Generator

from detector.town.noise import billows, mottle, shifted
from detector.town.scenery.ground import FINE, Ground
from detector.town.surface import Surface
from detector.types import Array, Mask

_LARGEST_PX = 4000
"""A larger roof is left standing, since too little ground is left to paint it out with."""


def paint_ruins(rng: Generator, ground: Ground) -> None:
    """Wreck some or all of the ground's buildings."""
    sizes = np.bincount(ground.labels.ravel())
    chosen = (sizes > 0) & (sizes < _LARGEST_PX) & (rng.random(len(sizes)) < rng.uniform(0.25, 1.1))
    wreck(rng, ground, np.flatnonzero(chosen).tolist())


def wreck(rng: Generator, ground: Ground, numbers: Collection[int]) -> None:
    """Replace these buildings by ash, rubble or bare slabs, and clear their labels."""
    plots = np.isin(ground.labels, list(numbers)) & (ground.labels > 0)
    if not plots.any():
        return
    ground.labels[plots] = 0
    standing = ground.labels.copy()
    _clear(rng, ground, plots)
    fine = _enlarged(plots.astype(np.float32)) > 0.5
    remains = (_ash, _rubble, _slabs)[rng.choice(3, p=[0.5, 0.35, 0.15])](rng, fine)
    spared = _enlarged((standing > 0).astype(np.float32)) > 0
    remains.height[spared] = remains.opacity[spared] = 0
    ground.add(rng, remains, rng.uniform(0.15, 0.6))
    ground.labels[:] = standing


def _clear(rng: Generator, ground: Ground, plots: Mask) -> None:
    """Paint out the roofs and their shadows with open ground, and perhaps scorch what is near."""
    gone = cv2.dilate(plots.view(np.uint8), np.ones((5, 5))).astype(np.float32)
    gone = np.maximum.reduce([shifted(gone, ground.light.direction * step) for step in (0, 3, 6)])
    is_open = ((gone == 0) & (ground.labels == 0) & ground.valid).astype(np.float32)
    total, weight = (cv2.GaussianBlur(each, (0, 0), 9) for each in (ground.grey * is_open, is_open))
    soil = (total + 0.003) / (weight + 0.01)
    soil *= 1 + rng.uniform(0.04, 0.2) * billows(rng, ground.side, rng.uniform(4, 14), 0.7)
    unbuilt = ground.labels == 0
    ground.grey[:] += cv2.GaussianBlur(gone, (0, 0), 1) * unbuilt * (soil - ground.grey)
    if rng.random() < 0.5:
        near = np.clip(2.5 * cv2.GaussianBlur(gone, (0, 0), rng.uniform(4, 12)), 0, 1)
        ground.grey[:] *= 1 - rng.uniform(0.1, 0.55) * near * unbuilt


def _ash(rng: Generator, plots: Mask) -> Surface:
    """Pale ash with charred spots, inside what is left of the walls."""
    side = len(plots)
    lumps = billows(rng, side, rng.uniform(4, 12), rng.uniform(0.5, 0.9))
    charred = np.clip(2 * (mottle(rng, side, rng.uniform(3, 8)) - rng.uniform(0.3, 1.4)), 0, 1)
    tone = rng.uniform(0.35, 1) * np.exp(rng.uniform(0.1, 0.28) * lumps) * (1 - 0.75 * charred)
    tone *= np.exp(rng.uniform(0, 0.2) * mottle(rng, side, 40))
    opacity = _ragged(rng, plots, rng.uniform(1, 4))
    walls = _rim(plots) & (mottle(rng, side, 16) > rng.uniform(-1, 1.5))
    tone[walls], opacity[walls] = rng.uniform(0.15, 0.9), 1
    height = np.maximum(lumps * rng.uniform(0, 1), 0) * (opacity > 0.5)
    height[walls] = rng.uniform(0.5, 4)
    return _unnumbered(height, tone, opacity)


def _rubble(rng: Generator, plots: Mask) -> Surface:
    """A heap of boards and pieces of roof, some of them strewn beyond the walls."""
    side = len(plots)
    opacity = _ragged(rng, plots, rng.uniform(3, 8))
    usual, spread = rng.uniform(0.3, 0.75), rng.uniform(0.25, 0.6)
    tone = usual * np.exp(0.6 * spread * mottle(rng, side, rng.uniform(2.5, 6)))
    heap = cv2.GaussianBlur(opacity, (0, 0), 5) * rng.uniform(0, 5)
    height = heap * np.maximum(1 + 0.4 * mottle(rng, side, 7), 0) * (opacity > 0.5)
    spots = np.argwhere(plots)[:, ::-1]
    count = min(int(len(spots) * rng.uniform(0.006, 0.025)), 600)
    strewn = rng.normal(0, rng.uniform(2, 14), (count, 2))
    starts = spots[rng.integers(len(spots), size=count)] + strewn
    ends = starts + rng.normal(0, rng.uniform(2, 6), (count, 2))
    pieces = np.zeros((side, side), np.uint16)
    for number, (start, end) in enumerate(np.stack([starts, ends], axis=1).astype(int), start=1):
        cv2.line(pieces, start, end, number, (1, 1, 2, 2, 3, 5)[number % 6])
    tones = np.minimum(usual * rng.lognormal(0.1, spread, count + 1), 1.2)
    tone[pieces > 0], opacity[pieces > 0] = tones[pieces[pieces > 0]], 1
    return _unnumbered(height, tone, opacity)


def _slabs(rng: Generator, plots: Mask) -> Surface:
    """Stained concrete floors, level with the ground, so that they throw no shadow."""
    side = len(plots)
    tone = rng.uniform(0.5, 1) * np.exp(rng.uniform(0.05, 0.14) * billows(rng, side, 18, 0.7))
    litter = mottle(rng, side, rng.uniform(3, 6)) > rng.uniform(1, 2)
    tone[litter] *= rng.uniform(0.4, 0.8)
    opacity = _ragged(rng, plots, rng.uniform(0.7, 2)) * rng.uniform(0.7, 1)
    return _unnumbered(np.zeros_like(tone), tone, opacity)


def _unnumbered(height: Array, tone: Array, opacity: Array) -> Surface:
    return Surface(*np.stack([height, tone, opacity, np.zeros_like(tone)], dtype=np.float32))


def _ragged(rng: Generator, plots: Mask, reach: float) -> Array:
    """An opacity that follows the plots, give or take so many cells."""
    soft = cv2.GaussianBlur(plots.astype(np.float32), (0, 0), reach)
    noise = billows(rng, len(plots), 10, 0.7)
    return np.clip((soft * (1 + 0.35 * noise * (1 - soft) * 2) - 0.3) * 3, 0, 1)


def _rim(plots: Mask) -> Mask:
    return plots & (cv2.erode(plots.view(np.uint8), np.ones((3, 3))) == 0)


def _enlarged(picture: Array) -> Array:
    return cv2.resize(picture, None, fx=FINE, fy=FINE)
