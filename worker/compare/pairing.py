"""Chooses the earlier passes that a later one is compared with."""

from collections.abc import Sequence
from datetime import UTC, datetime

import shapely
from shapely.geometry.base import BaseGeometry

from worker.common.errors import InvalidInputError, SkipError
from worker.compare.sides import Pass

MOST_EARLIER = 64
"""The most earlier passes that one later pass is compared with."""
# An older pass serves only where no newer one saw the ground, and a few are enough for that.
_MOST_LOOKS = 3
_LEAST_SHARE = 1e-4
"""Scenes that share less of the smaller one's ground merely touch."""


def choose_earlier(passes: Sequence[Pass], later: Pass) -> list[Pass]:
    """Returns the passes that share ground with the later one and are not later, newest first."""
    sharing = [each for each in passes if shares_ground(each.outline, later.outline)]
    if not sharing:
        raise no_shared_ground(later, "any earlier scene")
    earlier = [each for each in sharing if _may_precede(each, later)]
    if not earlier:
        first = min(sharing, key=_time)
        detail = (
            f"the dates are in the wrong order: {first.source_id} was taken on {_day(first)}, "
            f"after {later.source_id} on {_day(later)}. Name the earlier side first"
        )
        raise InvalidInputError("wrong_order", detail)
    # An output that is compared with itself holds the later pass too.
    earlier = [each for each in earlier if not _is_same(each, later)] or earlier
    earlier.sort(key=lambda each: (_time(each), each.source_id), reverse=True)
    return _not_covered(earlier, later)[:MOST_EARLIER]


def no_shared_ground(later: Pass, other: str) -> SkipError:
    place = later.outline.representative_point()
    detail = (
        f"{later.source_id}, at longitude {place.x:.4f} and latitude {place.y:.4f}, "
        f"shares no ground with {other}"
    )
    return SkipError("no_shared_ground", detail)


def _not_covered(earlier: list[Pass], later: Pass) -> list[Pass]:
    """Leaves out each pass whose ground several newer ones cover."""
    kept = []
    lacking = [later.outline] * _MOST_LOOKS  # the ground with under 1, 2, ... looks so far
    for each in earlier:
        if shares_ground(each.outline, lacking[-1]):
            kept.append(each)
            fewer = [shapely.Polygon(), *lacking[:-1]]
            lacking = [
                (ground - each.outline) | barer
                for ground, barer in zip(lacking, fewer, strict=True)
            ]
    return kept


def shares_ground(first: BaseGeometry, second: BaseGeometry) -> bool:
    least = _LEAST_SHARE * min(first.area, second.area)
    return first.intersects(second) and (first & second).area > least


def _may_precede(first: Pass, second: Pass) -> bool:
    return first.taken is None or second.taken is None or first.taken <= second.taken


def _is_same(first: Pass, second: Pass) -> bool:
    same_scene = (first.source_id, first.taken) == (second.source_id, second.taken)
    return same_scene and first.taken is not None


def _time(each: Pass) -> datetime:
    return each.taken or datetime.min.replace(tzinfo=UTC)


def _day(each: Pass) -> str:
    return f"{_time(each).astimezone(UTC):%Y-%m-%d at %H:%M:%S}"
