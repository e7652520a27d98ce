"""Tells which plain rasters are only other bands of one acquisition, and need no search."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import shapely
from shapely.geometry.base import BaseGeometry

from worker.inputs.deliveries import names
from worker.inputs.deliveries.headers import RasterHeader
from worker.storage import hrefs

# The words for a band or a rendering, with the best to search first.
_BAND_WORDS = (
    "pan|panchromatic|p",
    "dn",
    "pg|g|green",
    "pr|r|red",
    "pb|b|blue",
    r"(b|band)\d{1,2}",
    r"pn|n|nir\d?|rededge|coastal|yellow",
    "rgbn?|visual|pansharpened|pms",
    "analytic|toa|sr|ms|mul|ned",
    "clouds?|cld",
)
_BAND_WORD = re.compile("|".join(f"(?P<rank{at}>{each})" for at, each in enumerate(_BAND_WORDS)))
# These name nothing but bands, where `red` or `B2` may name a place or a map sheet.
_VENDORS_WORD = re.compile("p[bgrn]|panchromatic|dn|analytic|pansharpened|visual|toa|rgb|ned")
_NEW_GROUND = 0.02
"""The share of its own ground that a band must add to be searched too."""
_MOST_BANDS = 64

_HeaderReader = Callable[[str], RasterHeader | None]


@dataclass(frozen=True)
class _Band:
    tiles: list[str]
    words: list[str]
    rank: list[int]
    ground: BaseGeometry | None
    pixel_area: float

    def repeats(self, other: "_Band") -> bool:
        """Tells whether it shows only the other's ground: by their grids, or else by name."""
        if self.ground and other.ground:
            return (self.ground - other.ground).area <= _NEW_GROUND * self.ground.area
        is_named_so = any(map(_VENDORS_WORD.fullmatch, set(self.words) ^ set(other.words)))
        return is_named_so and len(self.tiles) <= len(other.tiles)


def repeated_bands(scenes: Iterable[list[str]], read_header: _HeaderReader) -> set[str]:
    """Returns the tiles of each scene that is a lesser band of another. A scene is its tiles.

    The names of two bands differ only in the words for a band, and they show the same ground.
    """
    acquisitions = defaultdict(list)
    for tiles in scenes:
        if len(others := _other_words(tiles[0])) < len(_words(tiles[0])):
            acquisitions[hrefs.beside(tiles[0], ""), *others].append(tiles)
    repeated: set[str] = set()
    for group in (each for each in acquisitions.values() if 1 < len(each) <= _MOST_BANDS):
        kept: list[_Band] = []
        for band in sorted((_band(tiles, read_header) for tiles in group), key=_preference):
            if any(map(band.repeats, kept)):
                repeated.update(band.tiles)
            else:
                kept.append(band)
    return repeated


def _words(href: str) -> list[str]:
    return re.split(r"[-_. ]+", names.stem(names.untiled(hrefs.name(href))).lower())


def _other_words(href: str) -> list[str]:
    return [word for word in _words(href) if not _BAND_WORD.fullmatch(word)]


def _band(tiles: list[str], read_header: _HeaderReader) -> _Band:
    found = [match for word in _words(tiles[0]) if (match := _BAND_WORD.fullmatch(word))]
    headers = [read_header(tile) for tile in tiles]
    grounds = [each.ground for each in headers if each and each.ground]
    is_placed = len(grounds) == len(tiles)
    pixels = sum(each.width * each.height for each in headers if each)
    return _Band(
        tiles=tiles,
        words=[match[0] for match in found],
        rank=sorted(int(str(match.lastgroup).removeprefix("rank")) for match in found),
        ground=shapely.union_all(grounds) if is_placed else None,
        pixel_area=float(f"{sum(shapely.area(grounds)) / pixels:.2g}") if is_placed else 0,
    )


def _preference(band: _Band) -> tuple[bool, float, list[int]]:
    """Ranks a band, lowest first: PAN, then the finest, then by its name."""
    return 0 not in band.rank, band.pixel_area, band.rank
