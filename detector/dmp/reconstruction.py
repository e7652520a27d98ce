"""Openings and closings by reconstruction: any number of radii for the price of one max-tree."""

from collections.abc import Sequence

import numpy as np

from detector.classical.histograms import LEVELS
from detector.jit import kernel
from detector.types import Array

_SEEN = -1


def openings(image: Array, radii_px: Sequence[int]) -> Array:
    """The image without the bright structures that each disc does not fit into (section 2.2).

    A node of the max-tree is a 4-connected patch at or above a level. Reconstruction keeps a node
    if the eroded image reaches its level anywhere inside it, so the tree serves every radius.
    """
    eroded = erode_by_discs(image, np.array(radii_px, np.int64))
    padded = np.pad(image.astype(np.int16), 1, constant_values=_SEEN)
    nodes, parents, levels, order = _max_tree(padded.ravel(), padded.shape[1])
    _reconstruct(eroded, nodes.reshape(padded.shape), parents, levels, order)
    return eroded


def closings(image: Array, radii_px: Sequence[int]) -> Array:
    """The same for dark structures. The min-tree is the max-tree of the negative."""
    return ~openings(~image, radii_px)


@kernel
def erode_by_discs(image: Array, radii: Array) -> Array:
    """A disc is a stack of chords. Each row is eroded once by every chord, for all the discs."""
    height, width = image.shape
    reach = radii.max()
    eroded = np.full((len(radii), height, width), LEVELS - 1, np.uint8)
    padded = np.full(width + 2 * reach, LEVELS - 1, np.uint8)
    chords = np.empty((reach + 1, width), np.uint8)
    for row in range(height):
        padded[reach : reach + width] = image[row]
        chords[0] = image[row]
        for half in range(1, reach + 1):
            _least(chords[half - 1], padded[reach - half :], chords[half])
            _lower(chords[half], padded[reach + half :])
        for disc, radius in enumerate(radii):
            for target in range(max(row - radius, 0), min(row + radius + 1, height)):
                half = int(np.sqrt(radius**2 - (target - row) ** 2))
                _lower(eroded[disc, target], chords[half])
    return eroded


@kernel
def _least(one: Array, other: Array, out: Array) -> None:
    for index in range(len(out)):
        out[index] = min(one[index], other[index])


@kernel
def _lower(values: Array, ceiling: Array) -> None:
    for index in range(len(values)):
        values[index] = min(values[index], ceiling[index])


@kernel
def _max_tree(unseen: Array, width: int) -> tuple[Array, Array, Array, Array]:
    """Each pixel's node, each node's parent and level, and the nodes with children first.

    The flood always climbs to a brighter neighbour at once, and otherwise takes the brightest
    pixel that waits. A node is complete when none waits at its level (Salembier et al., 1998).
    """
    floors = _bucket_floors(unseen)
    tops, waiting = floors.copy(), np.empty(len(unseen), np.uint32)
    nodes, parents = np.empty(len(unseen), np.uint32), np.empty(len(unseen), np.uint32)
    levels, order = np.empty(len(unseen), np.uint8), np.empty(len(unseen), np.uint32)
    pixel, node, made, done = width + 1, 0, 1, 0
    level = levels[0] = unseen[pixel]
    unseen[pixel], parents[0] = _SEEN, 0
    while True:
        for neighbour in (pixel + 1, pixel - 1, pixel + width, pixel - width):
            value = unseen[neighbour]
            if value == _SEEN:
                continue
            unseen[neighbour] = _SEEN
            waiting[tops[min(value, level)]] = pixel if value > level else neighbour
            tops[min(value, level)] += 1
            if value > level:
                parents[made], levels[made] = node, value
                pixel, level, node, made = neighbour, value, made, made + 1
                break
        else:
            nodes[pixel] = node
            while level >= 0 and tops[level] == floors[level]:
                level -= 1
            if level != levels[node]:
                order[done], done = node, done + 1
                if level < 0:
                    return nodes, parents[:made], levels[:made], order[:made]
                if levels[parents[node]] != level:  # A new node goes between the two.
                    parents[made] = made if parents[node] == node else parents[node]
                    parents[node], levels[made], made = made, level, made + 1
                node = parents[node]
            tops[level] -= 1
            pixel = waiting[tops[level]]


@kernel
def _bucket_floors(values: Array) -> Array:
    """Where each level's stack starts, if all share one array."""
    counts = np.zeros(LEVELS + 1, np.int64)
    for value in values:
        counts[value + 1] += 1
    return np.cumsum(counts) - counts[0]


@kernel
def _reconstruct(markers: Array, nodes: Array, parents: Array, levels: Array, order: Array) -> None:
    """Grow each marker, in place, under the image that the tree was built from."""
    _, height, width = markers.shape
    for marker in markers:
        peaks = np.zeros(len(order), np.uint8)
        for row in range(height):
            row_nodes, values = nodes[row + 1, 1:], marker[row]
            for column in range(width):
                if values[column] > peaks[row_nodes[column]]:
                    peaks[row_nodes[column]] = values[column]
        for node in order:
            peaks[parents[node]] = max(peaks[parents[node]], peaks[node])
        peaks[order[-1]] = levels[order[-1]]
        for node in order[::-1]:
            peaks[node] = max(peaks[parents[node]], min(peaks[node], levels[node]))
        for row in range(height):
            row_nodes, values = nodes[row + 1, 1:], marker[row]
            for column in range(width):
                values[column] = peaks[row_nodes[column]]
