"""Large buildings from grey-level classes, shadows and straight lines.

Wei, Zhao and Song, "Urban Building Extraction from High-Resolution Satellite Panchromatic Image
Using Clustering and Edge Detection", IGARSS, 2004.
"""

import cv2
import numpy as np
import shapely
from shapely import Polygon

from detector.classical.candidates import Candidates
from detector.classical.histograms import histogram, to_levels
from detector.classical.regions import Regions
from detector.hough.clustering import class_borders, classify
from detector.hough.edges import canny, edges_along
from detector.hough.lines import cutting_borders, line_sets
from detector.hough.objects import SizeLimits, sized_objects
from detector.hough.polygons import close_polygon
from detector.hough.shadow_side import shadow_casters
from detector.outline.overlaps import without_overlaps
from detector.types import Array, Footprint, Mask, Method, Tile

__all__ = ["METHOD"]

PAPERS_LIMITS = SizeLimits()
MEDIAN_PX = 5
NECK_M = 2.5
SHADOW_REACH_M = 2.0
"""The paper's 3 pixels, at QuickBird's 0.6 m."""
OUTLIER_M = 2.0
SHORTEST_WALL_M = 5.0


def find(tile: Tile, limits: SizeLimits = PAPERS_LIMITS) -> list[Footprint]:
    image = cv2.medianBlur(to_levels(tile.grey), MEDIAN_PX)
    objects, confidence = _candidates(image, tile, limits)
    edges = canny(image)
    tile.show("edges", edges)
    found = []
    for index in np.argsort(-confidence * objects.areas, kind="stable").tolist():
        if closed := _delineate(objects, index, edges, tile):
            polygon, cover = closed
            found.append(Footprint(polygon, float(confidence[index]) * cover))
    tile.show("buildings", _drawn(found, tile))
    return without_overlaps(found)  # classes and their pairs outline one roof several times


def _candidates(image: Array, tile: Tile, limits: SizeLimits) -> Candidates:
    if tile.shadow_azimuth is None:
        raise ValueError("hough needs the sun's azimuth")
    classes = classify(image, class_borders(histogram(image, tile.valid)))
    tile.show("classes", classes)
    shadows = (classes == 0) & tile.valid
    tile.show("shadows", shadows)
    objects = sized_objects(classes, tile.valid, limits, round(NECK_M / tile.pixel_m), tile.pixel_m)
    tile.show("objects", objects.mask())
    casters = shadow_casters(objects, shadows, tile.shadow_azimuth, SHADOW_REACH_M / tile.pixel_m)
    tile.show("candidates", casters.regions.mask())
    return casters


def _delineate(
    objects: Regions, index: int, edges: Mask, tile: Tile
) -> tuple[Polygon, float] | None:
    """Work in a window a little larger than the candidate, so that no long line is missed."""
    reach_px = max(round(OUTLIER_M / tile.pixel_m), 1)
    roof, top, left = objects.cut_out(index, reach_px)
    window = np.s_[top : top + roof.shape[0], left : left + roof.shape[1]]
    walls, valid = edges_along(edges[window], roof, reach_px), tile.valid[window].copy()
    for lines in line_sets(walls, SHORTEST_WALL_M / tile.pixel_m):
        if closed := close_polygon(np.concatenate([lines, cutting_borders(roof)]), roof, valid):
            return shapely.transform(closed[0], lambda xy: np.add(xy, (left, top))), closed[1]
    return None


def _drawn(found: list[Footprint], tile: Tile) -> Array:
    labels = np.zeros(tile.valid.shape, np.int32)
    for number, footprint in enumerate(found, start=1):
        corners = shapely.get_coordinates(footprint.polygon.exterior)
        cv2.fillPoly(labels, [corners.astype(np.int32)], number)
    return labels


METHOD = Method(find=find, needs_sun=True, min_confidence=0.25)
