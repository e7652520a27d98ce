"""Makes labelled chips from unlabelled sites that were seen several times.

The shipped model looks at each picture of a site, turned and flipped, and the mean of its answers
becomes the labels of them all. So a roof that it misses in one year is taught from the others.
These labels are model-labelled: they serve training, and never scoring.
"""

import argparse
import csv
from collections import defaultdict
from itertools import product
from pathlib import Path

import cv2
import numpy as np
import shapely
from scipy.special import expit, logit

from detector.fused import SHIPPED_MODEL
from detector.fused.model import Model, candidates, load_model
from detector.scan.contrast import to_grey
from detector.training.data.chips import UNKNOWN, rasterised, read_picture
from detector.training.data.cutting import PIXEL_M
from detector.types import Array, Grey, Tile

_MOST_SHIFT_PX = 10
_SURE_CONFIDENCE = 0.22
"""Low, since a mean of many answers is less extreme than the one that the scorer knows."""
_DOUBTFUL_CHANCE = 0.25
"""Unlabelled ground with a higher mean chance of roof is marked unknown."""


def vote(model: Model, looks: list[Array], pixel_m: float) -> tuple[list[Array], Array]:
    """Cut a site's pictures to the ground that they share, and give them with their labels."""
    maps = [_chances(model, look, pixel_m) for look in looks]
    windows = _shared_windows([_shift(maps[0][0], each[0]) for each in maps], looks[0].shape)
    looks = [look[window] for look, window in zip(looks, windows, strict=True)]
    pooled = np.mean([each[:, *window] for each, window in zip(maps, windows, strict=True)], axis=0)
    grey = _grey(looks[0], pixel_m)
    logits = logit(np.clip(_resized(pooled, grey.shape), 1e-4, 1 - 1e-4))
    polygons, cues = candidates(Tile(grey=grey, valid=grey >= 0, pixel_m=PIXEL_M), logits)
    sure = polygons[model.scorer.confidence(cues) >= _SURE_CONFIDENCE]
    scale = np.divide(looks[0].shape, grey.shape)[::-1]
    labels = rasterised(shapely.transform(sure, lambda xy: xy * scale), looks[0].shape)
    doubtful = (pooled[0] > _DOUBTFUL_CHANCE) & ~_grown(labels > 0)
    labels[_grown(doubtful) & (labels == 0)] = UNKNOWN
    return looks, labels


def _chances(model: Model, look: Array, pixel_m: float) -> Array:
    """The chances of roof and of core in the look's own pixels, averaged over eight turns."""
    grey, answers = _grey(look, pixel_m), []
    for turns, flip in product(range(4), (1, -1)):
        logits = model.network.infer(np.rot90(grey[::flip], turns).copy(), None)
        answers.append(expit(np.rot90(logits, -turns, axes=(1, 2))[:, ::flip]))
    return _resized(np.mean(answers, axis=0), look.shape)


def _grey(look: Array, pixel_m: float) -> Grey:
    zoom = pixel_m / PIXEL_M
    values = cv2.resize(
        look.astype(np.float32), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC
    )
    return to_grey(values, np.ones(values.shape, bool))


def _resized(maps: Array, shape: tuple[int, ...]) -> Array:
    return np.stack([cv2.resize(each, shape[::-1]) for each in maps])


def _grown(mask: Array) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((5, 5))) > 0


def _shift(first: Array, other: Array) -> Array:
    """The rows and columns by which the other's roofs lie beyond the first's."""
    reach = _MOST_SHIFT_PX
    fits = cv2.matchTemplate(other, first[reach:-reach, reach:-reach], cv2.TM_CCOEFF_NORMED)
    best = np.array(np.unravel_index(fits.argmax(), fits.shape)) - reach
    return best if fits.max() > 0.5 else np.zeros(2, int)


def _shared_windows(shifts: list[Array], shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    start, stop = -np.min(shifts, axis=0), shape - np.max(shifts, axis=0)
    return [tuple(map(slice, start + shift, stop + shift)) for shift in shifts]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m detector.training.voting", description=__doc__)
    parser.add_argument("pictures", nargs="+", type=Path, help="named <place>-<n>.<time>.tif")
    parser.add_argument("--pixel-m", type=float, required=True)
    parser.add_argument("--out", type=Path, required=True, help="a folder for the chips")
    options = parser.parse_args()
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_ERROR)  # it warns of each GeoTIFF tag
    sites = defaultdict(list)
    for path in sorted(options.pictures):
        sites[path.name.partition(".")[0]].append(path)
    options.out.mkdir(parents=True, exist_ok=True)
    rows = [("image", "labels", "place", "site", "pixel_m")]
    for site, paths in sites.items():
        place = site.rpartition("-")[0]
        looks = [read_picture(path, cv2.IMREAD_ANYDEPTH) for path in paths]
        looks, labels = vote(load_model(SHIPPED_MODEL), looks, options.pixel_m)
        cv2.imwrite(str(options.out / f"{site}.labels.png"), labels)
        for path, look in zip(paths, looks, strict=True):
            name = f"{path.stem}_y0_x0.png"  # each look is a scene, with a sun of its own
            cv2.imwrite(str(options.out / name), look)
            rows.append((name, f"{site}.labels.png", place, site, options.pixel_m))
    with (options.out / "index.csv").open("w", newline="") as index:
        csv.writer(index).writerows(rows)


if __name__ == "__main__":
    main()
