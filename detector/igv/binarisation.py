"""Step 5: tell the clusters of edges from the clusters of even ground."""

import numpy as np

from detector.classical.histograms import best_split, histogram
from detector.types import Array, Mask

PLAIN_STEP = 22


def binarise(clusters: Array, seeds: Array, valid: Mask) -> Mask:
    """The pixels whose cluster lies above the bimodality parameter (section II-E).

    That parameter splits the clusters so that the least variance is left within the two sides.
    A cluster's value is the root of its seed: on the seeds themselves, the few strongest edges
    outweigh all the rest. With one cluster there are no edges.
    """
    split = best_split(np.sqrt(seeds), histogram(clusters, valid)[: len(seeds)])
    return (clusters > split) & valid if split >= 0 else np.zeros_like(valid)


def plain_steps(heights: Array, valid: Mask) -> Mask:
    """The steps so high that they are edges whatever the clusters say.

    In a clean picture the seeds crowd at the strongest edges, and the split loses dark roofs.
    """
    return (heights > PLAIN_STEP) & valid
