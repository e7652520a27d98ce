"""How well footprints agree with the truth, by the measures of SpaceNet and of the papers."""

import operator
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
import shapely
from shapely import Polygon

from detector.outline.overlaps import polygons_of
from detector.types import Array, Footprint, Mask

MIN_AREA_M2 = 5.0
SMALL_M2, LARGE_M2 = 60.0, 400.0
"""Small buildings are under the first, large ones over the second, and the rest are medium."""
_MATCHING_IOU = 0.5


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


@dataclass(frozen=True)
class Tally:
    """Counts and areas (m2) that add up over scenes. Every measure but one is a fraction."""

    found: int = 0
    truth: int = 0
    matched: int = 0
    touched: int = 0
    """True buildings that some footprint overlaps."""
    stray: int = 0
    """Footprints that overlap no true building."""
    found_area: float = 0.0
    truth_area: float = 0.0
    shared_area: float = 0.0
    searched_area: float = 0.0
    truth_small: int = 0
    truth_large: int = 0
    matched_small: int = 0
    matched_large: int = 0
    """Matches count by the size of the true building."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(operator.add, astuple(self), astuple(other)))

    @property
    def precision(self) -> float:
        return _share(self.matched, self.found)

    @property
    def recall(self) -> float:
        return _share(self.matched, self.truth)

    @property
    def truth_medium(self) -> int:
        return self.truth - self.truth_small - self.truth_large

    @property
    def recall_small(self) -> float:
        return _share(self.matched_small, self.truth_small)

    @property
    def recall_medium(self) -> float:
        return _share(self.matched - self.matched_small - self.matched_large, self.truth_medium)

    @property
    def recall_large(self) -> float:
        return _share(self.matched_large, self.truth_large)

    @property
    def false_per_km2(self) -> float:
        """Footprints that overlap no true building, for each km2 that was searched."""
        return _share(self.stray, self.searched_area / 1e6)

    @property
    def f1(self) -> float:
        return _share(2 * self.matched, self.found + self.truth)

    @property
    def detection_percentage(self) -> float:
        """Chaudhuri et al.: a building is found if any part of it is."""
        return _share(self.touched, self.truth)

    @property
    def branch_factor(self) -> float:
        """Chaudhuri et al.: false detections among true and false ones."""
        return _share(self.stray, self.touched + self.stray)

    @property
    def area_detection(self) -> float:
        """Jin and Davis: the share of building area that was found."""
        return _share(self.shared_area, self.truth_area)

    @property
    def area_quality(self) -> float:
        """Jin and Davis: intersection over union."""
        return _share(self.shared_area, self.found_area + self.truth_area - self.shared_area)

    @property
    def area_branching(self) -> float:
        """Jin and Davis: false area for each unit of area rightly found."""
        return _share(self.found_area - self.shared_area, self.shared_area)

    @property
    def area_miss(self) -> float:
        """Jin and Davis: missed area for each unit of area rightly found."""
        return _share(self.truth_area - self.shared_area, self.shared_area)


def tally(found: list[Footprint], truth: Sequence[Polygon], *, unit_m: float = 1.0) -> Tally:
    """Score one scene. Both sides lie in one plane, with `unit_m` metres to its unit."""
    found = [each for each in found if each.polygon.area * unit_m**2 >= MIN_AREA_M2]
    proposed, real = polygons_of(found), _countable(truth, unit_m)
    ours, theirs, _ = _overlaps(proposed, real)
    # True polygons may overlap each other, and their shared ground counts once.
    our_ground, their_ground = (shapely.union_all(side) for side in (proposed, real))
    taken = _assigned(found, real)
    areas = shapely.area(real) * unit_m**2
    matched = areas[taken[taken >= 0]]
    return Tally(
        found=len(proposed),
        truth=len(real),
        matched=len(matched),
        touched=len(set(theirs)),
        stray=len(proposed) - len(set(ours)),
        found_area=our_ground.area * unit_m**2,
        truth_area=their_ground.area * unit_m**2,
        shared_area=(our_ground & their_ground).area * unit_m**2,
        truth_small=int((areas < SMALL_M2).sum()),
        truth_large=int((areas > LARGE_M2).sum()),
        matched_small=int((matched < SMALL_M2).sum()),
        matched_large=int((matched > LARGE_M2).sum()),
    )


def matches(found: list[Footprint], truth: Sequence[Polygon], *, unit_m: float = 1.0) -> Mask:
    """SpaceNet's rule: by falling confidence, each takes the free truth of highest IoU over 0.5."""
    return _assigned(found, _countable(truth, unit_m)) >= 0


def _assigned(found: list[Footprint], real: Array) -> Array:
    """The index of the true building that each footprint matches, or -1."""
    ours, theirs, iou = _overlaps(polygons_of(found), real)
    confidence = np.array([footprint.confidence for footprint in found])
    assigned, taken = np.full(len(found), -1), set()
    for pair in np.lexsort((-iou, ours, -confidence[ours])):
        if iou[pair] > _MATCHING_IOU and assigned[ours[pair]] < 0 and theirs[pair] not in taken:
            assigned[ours[pair]] = theirs[pair]
            taken.add(theirs[pair])
    return assigned


def _countable(truth: Sequence[Polygon], unit_m: float) -> Array:
    shapes = shapely.make_valid(np.array(truth, dtype=object), method="structure")
    return shapes[shapely.area(shapes) * unit_m**2 >= MIN_AREA_M2]


def _overlaps(proposed: Array, real: Array) -> tuple[Array, Array, Array]:
    """The index pairs that share ground, and their IoU."""
    ours, theirs = shapely.STRtree(real).query(proposed, predicate="intersects")
    shared = shapely.area(shapely.intersection(proposed[ours], real[theirs]))
    iou = shared / (shapely.area(proposed[ours]) + shapely.area(real[theirs]) - shared)
    return ours[shared > 0], theirs[shared > 0], iou[shared > 0]
