"""What goes into a method and what comes out.

Coordinates are pixels on a square grid: x is the column, y the row, and (0, 0) is the top left
corner of the first pixel. Azimuths are degrees clockwise from the top of that grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from shapely import Polygon

__all__ = ["Footprint", "Method", "Sun", "Tile", "View"]

Array: TypeAlias = NDArray[Any]
Grey: TypeAlias = NDArray[np.float32]
Mask: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[np.int32]
Step: TypeAlias = tuple[float, float]


def heading(azimuth: float) -> Step:
    """The unit (x, y) step towards an azimuth."""
    return math.sin(math.radians(azimuth)), -math.cos(math.radians(azimuth))


@dataclass(frozen=True, kw_only=True)
class Sun:
    """Where the sun stands, seen from the scene. Heights need its elevation."""

    azimuth: float
    elevation: float | None = None

    @property
    def shadow_azimuth(self) -> float:
        """The way shadows fall on the ground."""
        return (self.azimuth + 180) % 360


@dataclass(frozen=True, kw_only=True)
class View:
    """Where the satellite stands, seen from the scene; incidence is measured from the zenith."""

    azimuth: float
    incidence: float


@dataclass(frozen=True)
class Footprint:
    """One building's outline in pixels, the chance that it is right, and its height if known."""

    polygon: Polygon
    confidence: float
    height_m: float | None = None


class Samples(NamedTuple):
    """A window of an image as it was read."""

    values: Array
    valid: Mask
    fill: Mask
    """Not valid, although the file does not say so: a collar, fill or glare."""

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Samples":
        return cls(np.zeros(shape, np.float32), np.zeros(shape, bool), np.zeros(shape, bool))


class Pixels(Protocol):
    """An image too large to hold, read a window at a time and from several threads at once."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]:
        """How the values were stored, before any resampling."""
        ...

    def read(self, rows: slice, columns: slice) -> Samples:
        """A window inside the image."""
        ...


def _show_nothing(step: str, picture: Array) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class Tile:
    """One window of a scene, as a method sees it."""

    grey: Grey
    """0 to 1 between the shadows and the highlights nearby, and mid-grey where it is not valid."""
    valid: Mask
    pixel_m: float
    shadow_azimuth: float | None = None
    """The way a shadow runs from its roof, in the picture. None when the sun is unknown."""
    red: Grey | None = None
    near_infrared: Grey | None = None
    """Unstretched, like `red`, so that their ratio holds."""
    show: Callable[[str, Array], None] = _show_nothing
    """Takes each step's name and picture (grey, mask or labels) for `--debug`."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to find the buildings of one tile, and what it asks of its input."""

    find: Callable[[Tile], list[Footprint]]
    """Gives valid polygons in the tile's pixels, which may overlap. Runs in threads."""
    release: Callable[[], None] = lambda: None
    """Frees memory that `find` keeps only to be quicker."""
    pixel_m: float = 0.5
    tile_px: int = 1024
    needs_sun: bool = False
    reads_colour: bool = False
    min_confidence: float = 0.0
    """The threshold that applies when the caller sets none."""
