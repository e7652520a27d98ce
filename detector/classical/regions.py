"""Candidate roofs as lists of pixels. Unlike the labels of one image, they may overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Labels, Mask


@dataclass(frozen=True)
class Regions:
    """Region `i` is `pixels[starts[i]:starts[i + 1]]`: flat indices into an image of `shape`."""

    pixels: Array
    starts: Array
    shape: tuple[int, int]

    @classmethod
    def of_labels(cls, labels: Labels) -> Self:
        """Region `i` is label `i + 1`, and is empty if that label is not in use."""
        pixels, starts = _group(labels.ravel())
        return cls(pixels, starts, (labels.shape[0], labels.shape[1]))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        pixels = np.concatenate([part.pixels for part in parts])
        areas = np.concatenate([part.areas for part in parts])
        return cls(pixels, _starts(areas), parts[0].shape)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def areas(self) -> Array:
        return np.diff(self.starts)

    def where(self, keep: Mask) -> Self:
        pixels = self.pixels[np.repeat(keep, self.areas)]
        return type(self)(pixels, _starts(self.areas[keep]), self.shape)

    def points(self, index: int) -> Array:
        """The (x, y) of one region's pixels."""
        own = self.pixels[self.starts[index] : self.starts[index + 1]]
        return np.stack(np.divmod(own, self.shape[1])[::-1], axis=1)

    def cut_out(self, index: int, margin: int) -> tuple[Mask, int, int]:
        """One region's mask in its box, widened within the image; and that box's top and left."""
        return _cut_out(
            self.pixels[self.starts[index] : self.starts[index + 1]], self.shape, margin
        )

    def means(self, image: Array) -> Array:
        return _moments(image.ravel()[self.pixels].astype(np.float32), self.starts)[0]

    def deviations(self, image: Array) -> Array:
        return _moments(image.ravel()[self.pixels].astype(np.float32), self.starts)[1]

    def mask(self) -> Mask:
        mask = np.zeros(self.shape, np.bool_)
        mask.ravel()[self.pixels] = True
        return mask

    def outline_means(self, image: Array) -> Array:
        """The mean of an image over each region's pixels that have a 4-neighbour outside it."""
        return _outline_means(self.pixels, self.starts, image.astype(np.uint8, copy=False))


def label(mask: Mask, *, connectivity: int) -> Labels:
    """Number a mask's 4- or 8-connected components from 1."""
    _, labels = cv2.connectedComponents(mask.view(np.uint8), connectivity=connectivity)
    return np.asarray(labels)


@kernel
def pack(parts: list[Array]) -> tuple[Array, Array]:
    """A kernel's list of regions as pixels and starts. The first entry only tells the type."""
    starts = np.cumsum(np.array([len(part) for part in parts]))
    pixels = np.empty(starts[-1], np.int32)
    for index in range(1, len(parts)):
        pixels[starts[index - 1] : starts[index]] = parts[index]
    return pixels, starts


def _starts(areas: Array) -> Array:
    return np.concatenate([[0], np.cumsum(areas)]).astype(np.int64)


@kernel
def _group(labels: Array) -> tuple[Array, Array]:
    areas = np.zeros(labels.max() + 1, np.int64)
    for number in labels:
        if number:
            areas[number] += 1
    ends = np.cumsum(areas)
    cursors = ends - areas
    pixels = np.empty(ends[-1], np.int32)
    for pixel, number in enumerate(labels):
        if number:
            pixels[cursors[number]] = pixel
            cursors[number] += 1
    return pixels, ends


@kernel
def _cut_out(pixels: Array, shape: tuple[int, int], margin: int) -> tuple[Mask, int, int]:
    rows, columns = np.divmod(pixels, shape[1])
    top, left = max(rows.min() - margin, 0), max(columns.min() - margin, 0)
    bottom, right = (
        min(rows.max() + margin + 1, shape[0]),
        min(columns.max() + margin + 1, shape[1]),
    )
    mask = np.zeros((bottom - top, right - left), np.bool_)
    for index in range(len(pixels)):
        mask[rows[index] - top, columns[index] - left] = True
    return mask, top, left


@kernel
def _moments(values: Array, starts: Array) -> tuple[Array, Array]:
    means, deviations = np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    for region in range(len(means)):
        total, squares = 0.0, 0.0
        for value in values[starts[region] : starts[region + 1]]:
            total += value
            squares += np.float64(value) ** 2
        area = max(starts[region + 1] - starts[region], 1)
        means[region] = total / area
        deviations[region] = np.sqrt(max(squares / area - means[region] ** 2, 0.0))
    return means, deviations


@kernel
def _outline_means(pixels: Array, starts: Array, image: Array) -> Array:
    height, width = image.shape
    owner = np.full(height * width, -1, np.int32)
    means = np.zeros(len(starts) - 1)
    for region in range(len(means)):
        own = pixels[starts[region] : starts[region + 1]]
        owner[own] = region
        total, count = 0, 0
        for pixel in own:
            row, column = divmod(pixel, width)
            if (
                (column > 0 and owner[pixel - 1] != region)
                or (column < width - 1 and owner[pixel + 1] != region)
                or (row > 0 and owner[pixel - width] != region)
                or (row < height - 1 and owner[pixel + width] != region)
            ):
                total += image[row, column]
                count += 1
        means[region] = total / max(count, 1)
    return means
