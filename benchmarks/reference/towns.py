"""The rendered towns on which each paper's own figures are held."""

from collections.abc import Iterator
from itertools import product

from detector import detect
from detector.scores import Tally, tally
from detector.town import Town, render
from detector.types import Footprint, Sun

PIXEL_M = 0.5
EIGHT_SUNS = [Sun(azimuth=azimuth, elevation=40) for azimuth in range(0, 360, 45)]
STREETS_AND_SUNS = list(product((0, 30), EIGHT_SUNS[1::2]))
HOUSES_M, HALLS_M = (9, 28), (18, 36)
"""Lengths of a wall. The halls are above hough's limits, but for an L or a courtyard."""


def even_towns(sun: Sun, seed: int = 1000) -> Iterator[Town]:
    """Chaudhuri's assumptions: even roofs and clear shadows."""
    for streets in (0, 30):
        yield render(
            seed + int(sun.azimuth) + streets, sun=sun, street_azimuth=streets, even_roofs=True
        )


def mixed_town(
    streets: int, sun: Sun, building_m: tuple[int, int] = HOUSES_M, seed: int = 2000
) -> Town:
    """Flat and gabled roofs, weathered, bright and dark."""
    seed += int(sun.azimuth) + streets
    return render(seed, sun=sun, street_azimuth=streets, building_m=building_m)


def find(method: str, town: Town, sun: Sun) -> list[Footprint]:
    return detect(town.image, pixel_m=PIXEL_M, method=method, sun=sun)


def score(found: list[Footprint], town: Town, least_m2: float = 0) -> Tally:
    truth = [each.polygon for each in town.buildings if each.polygon.area * PIXEL_M**2 > least_m2]
    return tally(found, truth, unit_m=PIXEL_M)
