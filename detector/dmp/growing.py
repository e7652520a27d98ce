"""Step 10: grow seeds into whole roofs, a segment at a time."""

import numpy as np

from detector.classical.regions import Regions, pack
from detector.jit import kernel
from detector.types import Array, Labels

HETEROGENEITY = 1.0
LEAST_DEVIATION = 6.0
"""Smoothing leaves some seeds with no variance at all, and those could take in nothing."""
MOST_GROWTH = 4.0


def grow(seeds: Regions, segments: Labels, image: Array) -> Regions:
    """Each seed, with the segments it reaches through segments like itself (section 2.4.2).

    A segment is alike if its mean is within a set number of the seed's deviations of the seed's
    mean (equation 7). Segment 0 is never joined, nor one that would make the roof several times
    its seed: that is a road or a field of the same grey.
    """
    parts = Regions.of_labels(segments + 1)
    means = parts.means(image)
    means[0] = np.inf
    tolerances = HETEROGENEITY * np.maximum(seeds.deviations(image), LEAST_DEVIATION)
    likes = seeds.means(image)[:, None] + tolerances[:, None] * (-1, 1)
    budgets = (MOST_GROWTH - 1) * seeds.areas
    grown = _grow(
        seeds.pixels, seeds.starts, likes, budgets, segments, parts.pixels, parts.starts, means
    )
    return Regions(*grown, seeds.shape)


@kernel
def _grow(
    pixels: Array,
    starts: Array,
    likes: Array,
    budgets: Array,
    segments: Labels,
    part_pixels: Array,
    part_starts: Array,
    means: Array,
) -> tuple[Array, Array]:
    height, width = segments.shape
    tried, owner = np.full(len(means), -1), np.full(height * width, -1, np.int32)
    roof = np.empty(height * width, np.int32)
    roofs = [roof[:0]]
    for seed in range(len(likes)):
        area = size = starts[seed + 1] - starts[seed]
        roof[:size] = pixels[starts[seed] : starts[seed + 1]]
        owner[roof[:size]] = seed
        visited = 0
        while visited < size:
            row, column = divmod(roof[visited], width)
            visited += 1
            for y, x in (
                (row - 1, column),
                (row, column - 1),
                (row, column + 1),
                (row + 1, column),
            ):
                part = segments[min(max(y, 0), height - 1), min(max(x, 0), width - 1)]
                if tried[part] == seed or not likes[seed, 0] < means[part] < likes[seed, 1]:
                    continue
                tried[part] = seed
                new = part_pixels[part_starts[part] : part_starts[part + 1]]
                if len(new) > area + budgets[seed]:
                    continue
                new = new[owner[new] != seed]
                if size + len(new) <= area + budgets[seed]:
                    owner[new], roof[size : size + len(new)] = seed, new
                    size += len(new)
        roofs.append(roof[:size].copy())
    return pack(roofs)
