"""Says which platform took a scene and what was found in it, to show a sensor that has gone bad.

The sea has no buildings, and to a blind sensor all ground looks like sea. So the two are told apart
by where the scene lies, and not by its picture.
"""

import re
from functools import cache
from importlib.resources import files

from worker.pipeline import SceneReport

FINDINGS = ("buildings", "poor_image", "empty_inland", "empty_elsewhere", "unusable")
UNKNOWN, OTHER = "unknown", "other"
MOST_PLATFORMS = 40
CELLS_A_DEGREE = 4
_NAME = re.compile(r"[a-z0-9][a-z0-9.-]{0,31}")


class PlatformLabels:
    """Gives label values for platforms. A message names them, so their number is bounded."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def of(self, result: SceneReport) -> str:
        properties = result.item["properties"]
        if not (given := properties.get("platform") or properties.get("constellation")):
            return UNKNOWN
        name = re.sub(r"[ _]+", "-", given.lower())
        if _NAME.fullmatch(name) and len(self._seen) < MOST_PLATFORMS:
            self._seen.add(name)
        return name if name in self._seen else OTHER


def finding(result: SceneReport) -> str:
    """Chooses one of `FINDINGS`. A blank picture of land is `empty_inland`, and cloud is not."""
    if "poor_image" in result.warnings:
        return "poor_image"
    if result.building_count:
        return "buildings"
    if "mostly_unusable" in result.warnings:
        return "unusable"
    west, south, east, north = result.item["bbox"]
    middle = west + (east - west) % 360 / 2, (south + north) / 2
    return "empty_inland" if is_inland(*middle) else "empty_elsewhere"


def is_inland(longitude: float, latitude: float) -> bool:
    """Whether a point's cell of a quarter of a degree is all land, outside the polar ice sheets."""
    column = int((longitude + 180) % 360 * CELLS_A_DEGREE)
    row = int((latitude + 90) * CELLS_A_DEGREE)
    return any(column in run for run in _inland_cells().get(row, ()))


@cache
def _inland_cells() -> dict[int, list[range]]:
    lines = files(__package__).joinpath("inland.txt").read_text().splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return {int(row): [range(*map(int, run.split(":"))) for run in runs] for row, *runs in rows}
