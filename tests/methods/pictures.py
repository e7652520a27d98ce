"""Small pictures for the tests: drawn by hand, or at random from a seed."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from scipy import ndimage

from detector.classical.regions import Regions
from detector.scan.contrast import to_grey
from detector.types import Tile

seeded = settings(derandomize=True, max_examples=40, deadline=None, database=None)
azimuths = st.integers(0, 3599).map(lambda tenths: tenths / 10 + 0.013)  # clear of rounding ties


@st.composite
def images(draw, least=1, most=40):
    """Noise, blobs or plateaus, with few levels or many."""
    shape = draw(st.tuples(st.integers(least, most), st.integers(least, most)))
    noise = np.random.default_rng(draw(st.integers(0, 2**32))).random(shape)
    field = ndimage.gaussian_filter(noise, draw(st.sampled_from([0, 1, 2.5])))
    steps = draw(st.sampled_from([255, 255, 15, 3, 1]))
    levels = np.rint((field - field.min()) / (np.ptp(field) or 1) * steps)
    return (levels * (255 // steps)).astype(np.uint8)


def masks(**sizes):
    return st.builds(np.greater, images(**sizes), st.integers(60, 180))


def drawn(text):
    """A mask from rows of `#` and `.`."""
    return np.array([[cell == "#" for cell in row] for row in text.split()])


def block(shape, rows, columns):
    mask = np.zeros(shape, bool)
    mask[slice(*rows), slice(*columns)] = True
    return mask


def turned_block(shape, length, width, degrees, shift=(0, 0)):
    """A rectangle about the picture's middle, turned clockwise and then moved by (x, y)."""
    ys, xs = np.indices(shape)
    xs, ys = xs - shape[1] // 2 - shift[0], ys - shape[0] // 2 - shift[1]
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (abs(xs * cos + ys * sin) < length / 2) & (abs(ys * cos - xs * sin) < width / 2)


def regions_of(*masks):
    return Regions.join([Regions.of_labels(mask.astype(np.int32)) for mask in masks])


def overlap(one, other):
    return (one & other).sum() / (one | other).sum()


def tile_of(image, shadow_azimuth, valid=None, **more):
    valid = np.ones(image.shape, bool) if valid is None else valid
    grey = to_grey(image, valid)
    return Tile(grey=grey, valid=valid, pixel_m=0.5, shadow_azimuth=shadow_azimuth, **more)
