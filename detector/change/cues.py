"""Measures what speaks for and against a change of each building.

The cues come in four groups of rising cost, and each group is measured only when it is asked for.
"""

from collections.abc import Callable
from copy import copy
from typing import Self

import cv2
import numpy as np
import shapely

from detector.change.cutouts import (
    Cutouts,
    as_picture,
    cut_out,
    directions,
    frames,
    grown,
    masks,
    squares,
)
from detector.change.match import SAME_COVER, Matches
from detector.change.network import OUTPUTS, PairNetwork
from detector.change.side import PIXEL_M, Side
from detector.fused.network import Network
from detector.types import Array

_ROOF_SIDE_PX, _ROOF_BUILDING_PX = 96, 64
_LOGIT_LIMIT = 8
_LARGE_M2 = 400
_ENOUGH_COMPANY = 3


class Cues:
    """The cues of some outlines of one side against the other side, by name."""

    def __init__(
        self,
        own: Side,
        chosen: Array,
        other: Side,
        matches: Matches,
        networks: tuple[PairNetwork, Network | None],
    ) -> None:
        self._own, self._other = own, other
        self._pair_network, self._roof_network = networks
        self._outlines, self._steps = own.outlines[chosen], matches.steps
        self._cutouts: Cutouts | None = None
        confidence = np.ones(len(chosen)) if own.confidence is None else own.confidence[chosen]
        missed = np.clip(1 - matches.cover / SAME_COVER, 0, 1)
        self._values = {
            "size": np.log(np.clip(shapely.area(self._outlines) * PIXEL_M**2 / _LARGE_M2, 0.02, 1)),
            "confidence": _logit(confidence, 0.02),
            "company": np.sqrt(np.minimum(own.company[chosen], _ENOUGH_COMPANY)),
            "is_cut": own.is_cut(self._outlines).astype(float),
            "cover": matches.cover,
            "iou": matches.iou,
            "support": matches.support,
            "missed": missed,
            "sure_and_missed": missed * _logit(confidence, 0.02),
        }

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            self._values |= self._group(name)()
        return self._values[name]

    def table(self, names: tuple[str, ...]) -> Array:
        """A row for each outline, with a column for each name."""
        return np.column_stack([self[name] for name in names])

    def take(self, rows: Array) -> Self:
        """The cues of fewer outlines, with all that has been measured so far."""
        fewer = copy(self)
        fewer._outlines, fewer._steps = self._outlines[rows], self._steps[rows]
        fewer._cutouts = None if self._cutouts is None else self._cutouts.take(rows)
        fewer._values = {name: values[rows] for name, values in self._values.items()}
        return fewer

    def _group(self, name: str) -> Callable[[], dict[str, Array]]:
        if name in OUTPUTS:
            return self._network_cues
        groups = {"agreement": self._agreement, "roof": self._roof, "valid": self._valid}
        return groups.get(name, self._texture)

    def _cut(self) -> Cutouts:
        if self._cutouts is None:
            assert self._other.grey is not None
            self._cutouts = cut_out(self._outlines, self._steps, self._own.grey, self._other.grey)
        return self._cutouts

    def _agreement(self) -> dict[str, Array]:
        """How well the edges on and about the building run alike in both pictures."""
        mask, own, other = self._cut()
        return {"agreement": _cosine(directions(own), directions(other), grown(mask, 2))}

    def _texture(self) -> dict[str, Array]:
        """A roof is smooth between straight edges. Rubble is rough, and bare ground has no edge."""
        mask, own, other = self._cut()
        near, inner = grown(mask, 2), np.maximum(grown(mask, -2), 0.02 * mask)
        around = (1 - grown(mask, 5)) * grown(np.pad(mask[:, 1:-1], ((0, 0), (1, 1), (0, 0))), 8)
        first, second, drawn = directions(own), directions(other), directions(mask)
        own_rough, other_rough = _roughness(own), _roughness(other)
        own_tone, other_tone = (each - _mean(each, near)[:, None, None] for each in (own, other))
        return {
            "correlation": _cosine(own_tone[..., None], other_tone[..., None], near),
            "agreement_around": _cosine(first, second, around),
            "outline_edges": _cosine(drawn, second, near),
            "roughness": _log_mean(other_rough, inner) - _log_mean(other_rough, around),
            "own_roughness": _log_mean(own_rough, inner) - _log_mean(own_rough, around),
            "roughening": _log_mean(other_rough, inner) - _log_mean(own_rough, inner),
            "squareness": _squareness(second, near),
            "own_squareness": _squareness(first, near),
        }

    def _network_cues(self) -> dict[str, Array]:
        logits = self._pair_network.infer(self._cut())
        return {name: np.clip(each, -_LOGIT_LIMIT, _LOGIT_LIMIT) for name, each in logits.items()}

    def _roof(self) -> dict[str, Array]:
        """The roof network's mean probability within the outline, in the other picture."""
        assert self._other.grey is not None
        assert self._roof_network
        centres, scales = frames(self._outlines, _ROOF_BUILDING_PX)
        pictures = squares(self._other.grey, centres + self._steps, scales, _ROOF_SIDE_PX)
        logits = [
            self._roof_network.infer(each, self._other.shadow_azimuth)[0] for each in pictures
        ]
        chances = 1 / (1 + np.exp(-np.clip(logits, -20, 20)))
        inside = masks(self._outlines, centres, scales, _ROOF_SIDE_PX)
        return {"roof": _logit(_mean(chances, inside), 0.03)}

    def _valid(self) -> dict[str, Array]:
        """The share of the outline for which the other picture has pixels."""
        if self._other.valid is None:
            return {"valid": np.ones(len(self._outlines))}
        side = 16
        centres, scales = frames(self._outlines, side - 2)
        valid = squares(self._other.valid.view(np.uint8), centres + self._steps, scales, side, 0)
        return {"valid": _mean(valid, masks(self._outlines, centres, scales, side))}


def _logit(chances: Array, margin: float) -> Array:
    kept = np.clip(chances, margin, 1 - margin)
    return np.log(kept / (1 - kept))


def _mean(values: Array, weights: Array) -> Array:
    return np.einsum("nyx,nyx->n", values, weights) / (weights.sum(axis=(1, 2)) + 1e-6)


def _log_mean(values: Array, weights: Array) -> Array:
    return np.log(_mean(values, weights) + 0.004)


def _cosine(first: Array, second: Array, weights: Array) -> Array:
    """The cosine between two stacks of vector fields, where the weights lie."""
    a, b = ((each * weights[..., None]).reshape(len(weights), -1) for each in (first, second))
    product, norm_a, norm_b = (np.einsum("nr,nr->n", *pair) for pair in ((a, b), (a, a), (b, b)))
    return product / (np.sqrt(norm_a * norm_b) + 1e-3)


def _roughness(stack: Array) -> Array:
    """How much each pixel is a speck. Along a straight edge it is zero."""
    corners = cv2.cornerMinEigenVal(as_picture(stack), 3)
    return np.sqrt(np.maximum(corners, 0)).reshape(stack.shape)


def _squareness(field: Array, weights: Array) -> Array:
    """From 0 where edges run every way, to 1 where all are parallel or at right angles."""
    x, y = field[..., 0], field[..., 1]
    along, across = _mean(x * x - y * y, weights), _mean(2 * x * y, weights)
    return np.hypot(along, across) / (_mean(x * x + y * y, weights) + 1e-3)
