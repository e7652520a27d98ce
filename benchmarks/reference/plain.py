"""What the methods share, in plain scikit-image, scipy and shapely: the oracles of the kernels.

A region is an array of (row, column) pairs here.
"""

import numpy as np
import shapely
from scipy import ndimage
from scipy.special import expit
from skimage import filters, measure

from detector.classical import confidence as scorer
from detector.classical.regions import Regions
from detector.types import Array, Mask, Tile, heading


def unpack(regions: Regions) -> list[Array]:
    return [regions.points(index)[:, ::-1] for index in range(len(regions))]


def as_sets(regions: list[Array]) -> list[list[tuple[int, ...]]]:
    """A form in which neither the order of regions nor that of their pixels matters."""
    return sorted(sorted(map(tuple, region.tolist())) for region in regions)


def otsu(values: Array) -> int:
    return int(filters.threshold_otsu(values)) if values.size and np.ptp(values) else -1


def patches(mask: Mask, least_px: float) -> list[Array]:
    found = measure.regionprops(measure.label(mask, connectivity=1))
    return [each.coords for each in found if each.area >= least_px]


def values_at(image: Array, region: Array) -> Array:
    return image[region[:, 0], region[:, 1]]


def outline(region: Array, shape: tuple[int, ...]) -> Array:
    corner = np.maximum(region.min(axis=0) - 1, 0)
    mask = np.zeros(np.minimum(region.max(axis=0) + 2, shape) - corner, bool)
    mask[tuple((region - corner).T)] = True
    return np.argwhere(mask & ~ndimage.binary_erosion(mask, border_value=1)) + corner


def rectangle(region: Array) -> tuple[float, float]:
    """Length and width."""
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([region, region[:1]])))
    corners = shapely.get_coordinates(shapely.oriented_envelope(hull))
    sides = [*np.hypot(*np.diff(corners[:3], axis=0).T), 0, 0][:2]
    return max(sides) + 1, min(sides) + 1


def shadow_side(region: Array, azimuth: float) -> Array:
    x, y = heading(azimuth)
    lanes = np.floor(region[:, 0] * x - region[:, 1] * y + 0.5)
    farthest_first = np.argsort(-(region[:, 1] * x + region[:, 0] * y), kind="stable")
    return region[farthest_first[np.unique(lanes[farthest_first], return_index=True)[1]]]


def brightest_ahead(image: Array, azimuth: float, reach_px: int) -> Array:
    x, y = heading(azimuth)
    ray = np.zeros((2 * reach_px + 1, 2 * reach_px + 1), bool)
    for step in range(1, reach_px + 1):
        ray[reach_px + round(step * y), reach_px + round(step * x)] = True
    return ndimage.maximum_filter(image, footprint=ray, mode="constant")


def confidences(
    regions: list[Array], image: Array, edges: Array, shadows: Mask, tile: Tile
) -> Array:
    """`confidence.weigh`, with a sun and no region exempt from the shadow test."""
    assert tile.shadow_azimuth is not None
    towards = tile.shadow_azimuth, round(scorer.SHADOW_REACH_M / tile.pixel_m)
    casting = brightest_ahead(shadows, *towards)
    darkest = 255 - brightest_ahead((255 - image) * tile.valid, *towards)
    found = []
    for region in regions:
        (length, width), area_m2 = rectangle(region), len(region) * tile.pixel_m**2
        side = shadow_side(region, tile.shadow_azimuth)
        roof, behind = values_at(image, region).mean(), values_at(darkest, side).mean()
        cues = {
            "fit": min(len(region) / length / width, 1),
            "slenderness": np.log(length / width),
            "size": min(np.log(area_m2 / scorer.HOUSE_M2), 0),
            "sprawl": max(np.log(area_m2 / scorer.HALL_M2), 0),
            "outline": np.log(values_at(edges, outline(region, image.shape)).mean() + 2),
            "texture": np.log(values_at(edges, region).mean() + 2),
            "shadow": values_at(casting, side).mean(),
            "darkness": np.log((roof + 20) / (behind + 20)),
        }
        possible = cues["fit"] >= scorer.LEAST_FIT and (
            cues["shadow"] >= scorer.LEAST_SHADOW or cues["darkness"] >= scorer.LEAST_DARKNESS
        )
        odds = scorer.BIAS + sum(scorer.WEIGHTS[name] * cue for name, cue in cues.items())
        found.append(possible * expit(odds))
    return np.array(found)
