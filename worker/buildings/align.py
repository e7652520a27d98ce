"""Aligns the passes of a cell with each other, in each square, by a vote of their footprints.

`detector.change.align` correlates pictures, which costs too much for every square of an archive.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from detector.change.side import PIXEL_M
from detector.types import Array, Mask
from worker.buildings.sightings import Sightings

_REACH_PX = 14 / PIXEL_M
_BIN_PX = 1 / PIXEL_M
_AGREEMENT_PX = 2.5 / PIXEL_M
_LIKE_AREAS = 0.6
_LEAST_SHARE = 0.2
"""Of the footprints that could agree on a shift, the share that must."""
_QUORUM = 3
"""With fewer votes, a square follows its neighbours if they have as many."""
_HOUSE_M, _TALL_M = 5.0, 12.0
_SQUARES_ACROSS = 64  # more than a cell has, with all that reaches into it
_SQUARES = _SQUARES_ACROSS**2


class Voters(NamedTuple):
    centres: Array
    areas: Array
    squares: Array
    """As `square_numbers` gives them."""
    is_cut: Mask


def align(sightings: Sightings) -> None:
    """Sets each sighting's `shift` and `step`. Each look is aligned with all the better ones."""
    squares, pool = square_numbers(sightings.square), np.empty(0, int)
    for number in range(len(sightings.looks)):
        own = np.flatnonzero(sightings.look == number)
        heights = _heights(sightings.height_m[own], squares[own])
        sightings.step[own] = -np.nan_to_num(sightings.lean[own]) * heights[:, None]
        shifts, agrees = find_shifts(voters(sightings, own), voters(sightings, pool))
        sightings.shift[own] = shifts[squares[own]]
        sightings.step[own] += sightings.shift[own]
        pool = np.concatenate([pool, own[~agrees & sightings.counts[own]]])


def voters(sightings: Sightings, indices: Array) -> Voters:
    squares = square_numbers(sightings.square[indices])
    centres = sightings.centres(indices)
    return Voters(centres, sightings.area[indices], squares, sightings.is_cut[indices])


def square_numbers(squares: Array) -> Array:
    """Numbers the squares of a cell and its surroundings from 0."""
    column, row = np.clip(squares + _SQUARES_ACROSS // 2, 0, _SQUARES_ACROSS - 1).T
    return row * _SQUARES_ACROSS + column


def find_shifts(own: Voters, other: Voters) -> tuple[Array, Mask]:
    """Returns each square's step from `own` onto `other`, and which of `own` agree with it."""
    shifts, agrees = np.zeros((_SQUARES, 2)), np.zeros(len(own.areas), bool)
    who, steps, weights = _votes(own, other)
    if not len(who):
        return shifts, agrees
    squares = own.squares[who]
    shifts[np.unique(squares)] = _peaks(squares, steps, weights)
    for _ in range(2):
        is_near = np.hypot(*(steps - shifts[squares]).T) <= _AGREEMENT_PX
        support = np.bincount(squares, weights * is_near, _SQUARES)
        sums = [np.bincount(squares, weights * is_near * each, _SQUARES) for each in steps.T]
        shifts = np.column_stack(sums) / np.maximum(support, 1e-9)[:, None]
    could = np.minimum(*(np.bincount(each.squares, minlength=_SQUARES) for each in (own, other)))
    in_favour = np.bincount(squares, is_near, _SQUARES)
    # Any two buildings may be alike by chance, so a long shift needs more support.
    needed = 0.3 + 0.6 * np.hypot(*shifts.T) / _REACH_PX
    is_clear = (in_favour >= _LEAST_SHARE * could) & (support >= needed)
    around, votes_around = _mean_around(shifts, in_favour * is_clear * (in_favour >= _QUORUM))
    is_clear &= (in_favour >= _QUORUM) | (votes_around == 0)
    shifts = np.where(is_clear[:, None], shifts, around)
    agrees[who[np.hypot(*(steps - shifts[squares]).T) <= _AGREEMENT_PX]] = True
    return shifts, agrees


def _heights(measured: Array, squares: Array) -> Array:
    """A tall building's own height, and for the others their square's mean, which is steadier."""
    is_low = measured <= _TALL_M
    sums = np.bincount(squares, np.where(is_low, measured, 0)) + _HOUSE_M
    usual = sums / (np.bincount(squares, is_low) + 1)
    return np.where(measured > _TALL_M, measured, usual[squares])


def _votes(own: Voters, other: Voters) -> tuple[Array, Array, Array]:
    """Pairs footprints of one square that are near and of like size: voters, steps and weights.

    Pieces vote only for short steps, or the two halves of a house would be laid on each other.
    """
    trees = KDTree(own.centres), KDTree(other.centres)
    pairs = trees[0].sparse_distance_matrix(trees[1], _REACH_PX, output_type="ndarray")
    ours, theirs = pairs["i"], pairs["j"]
    likeness = np.divide(*np.sort([own.areas[ours], other.areas[theirs]], axis=0))
    kept = (likeness >= _LIKE_AREAS) & (own.squares[ours] == other.squares[theirs])
    kept &= (pairs["v"] <= _AGREEMENT_PX) | ~(own.is_cut[ours] | other.is_cut[theirs])
    return ours[kept], other.centres[theirs[kept]] - own.centres[ours[kept]], likeness[kept] ** 2


def _peaks(squares: Array, steps: Array, weights: Array) -> Array:
    """Returns the step with the most votes in each square. Of two alike, the shorter wins."""
    distinct, numbers = np.unique(squares, return_inverse=True)
    reach = round(_REACH_PX / _BIN_PX)
    votes = np.zeros((len(distinct), 2 * reach + 1, 2 * reach + 1))
    columns, rows = (np.round(steps / _BIN_PX).astype(int) + reach).T
    shortness = 1 - 0.5 * np.hypot(*steps.T) / _REACH_PX
    np.add.at(votes, (numbers, columns, rows), weights * shortness)
    votes = ndimage.gaussian_filter(votes, (0, 1, 1), mode="constant")
    peaks = np.unravel_index(votes.reshape(len(votes), -1).argmax(axis=1), votes.shape[1:])
    return (np.column_stack(peaks) - reach) * _BIN_PX


def _mean_around(shifts: Array, weights: Array) -> tuple[Array, Array]:
    """Returns the weighted mean shift about each square, which may be zero, and its weight."""
    fields = np.reshape([weights, *(shifts.T * weights)], (3, _SQUARES_ACROSS, -1))
    total, *sums = ndimage.convolve(fields, np.ones((1, 3, 3)), mode="constant").reshape(3, -1)
    return np.column_stack(sums) / np.maximum(total, 1)[:, None], total
