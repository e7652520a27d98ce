"""Tells whether a picture is striped, blurred, smeared or noisy enough to hide its buildings.

Each tile is judged by the power spectrum of a few squares of it, in which stripes and smear show
at any angle. Sea, haze and plain sand have too little contrast to show a fault, and count neither
way. The limits were chosen on training chips, near where half of the buildings are lost.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detector.scan.cells import Cells, full_scale
from detector.scan.picture import Picture
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Mask

_SIDE_PX = 128
_FEWEST_SQUARES, _MOST_SQUARES = 4, 12
_POOR_SHARE = 0.2

# Bands of the spectrum, in cycles a pixel: the size of houses, of their edges, and of noise.
_COARSE, _FINE, _FINEST = (1 / 64, 1 / 24), (0.09, 0.16), (0.3, 0.45)
_WIDEST_STRIPES_PX = 16

_LEAST_CONTRAST, _LEAST_CONTRAST_COUNTS = 0.05, 2
"""As a share of the brightness, and in a file's whole numbers. Ground with less is plain."""
_LEAST_SHARPNESS = 0.025
_MOST_GRAIN = 0.08
_FAINT_NOISE, _MOST_FAINT_GRAIN = 0.035, 0.15
"""Noise under this share of the sensor's range gets the higher limit: dark water has as much."""
_MOST_STRIPES, _MOST_STRIPES_OF_FEW_SQUARES = 0.35, 1.0
"""As shares of the contrast. One street may cross all the squares of a small picture."""


@dataclass(frozen=True)
class Quality:
    """How many tiles could be judged, and how many of those are poor. It adds up over a scene."""

    judged: int = 0
    poor: int = 0

    def __add__(self, other: "Quality") -> "Quality":
        return Quality(self.judged + other.judged, self.poor + other.poor)

    @property
    def is_poor(self) -> bool:
        return self.poor > _POOR_SHARE * self.judged


_SOUND, _POOR = Quality(1, 0), Quality(1, 1)


def judge_quality(picture: Picture, tile: Window, zoom: float = 1.0) -> Quality:
    """Judges one tile. `zoom` is how many times the file's pixels were enlarged for the search."""
    side = round(_SIDE_PX * max(zoom, 1) / CELL_PX)
    cells = picture.cells(tile)
    corners, busyness = _valid_squares(cells, side)
    if len(corners) < _FEWEST_SQUARES or _is_calm(cells):
        return Quality()

    def spectrum(chosen: Array) -> _Spectrum:
        origins = (corners[chosen[:_MOST_SQUARES]] + tile.cells.origin).tolist()
        windows = [Window(x, y, x + side, y + side).enlarged(CELL_PX) for x, y in origins]
        return _Spectrum([picture.values(each & picture.scene) for each in windows])

    busiest = spectrum(np.argsort(-busyness, kind="stable"))
    # A sensor's noise and stripes are all over a tile, but leaves or a railway are in few squares.
    spread = spectrum(np.argsort(np.arange(len(corners)) * (5**0.5 - 1) / 2 % 1))
    # The noise as a share of the brightness, times how white it is. The ground's texture is not.
    grain = (spread.noise / busiest.level) * (spread.noise / busiest.fine_noise)
    is_faint = spread.noise < _FAINT_NOISE * full_scale(float(cells.high.max()), picture.dtype)
    is_noisy = grain > (_MOST_FAINT_GRAIN if is_faint else _MOST_GRAIN)
    least_counts = _LEAST_CONTRAST_COUNTS if picture.dtype.kind in "iu" else 0
    if busiest.contrast < max(_LEAST_CONTRAST * busiest.level, least_counts):
        return _POOR if is_noisy and not is_faint else Quality()
    most_stripes = _MOST_STRIPES if len(corners) >= _MOST_SQUARES else _MOST_STRIPES_OF_FEW_SQUARES
    is_striped = spread.stripes > most_stripes * busiest.contrast
    return _POOR if is_noisy or is_striped or busiest.sharpness < _LEAST_SHARPNESS else _SOUND


def _valid_squares(cells: Cells, side: int) -> tuple[Array, Array]:
    """The (x, y) corners, in cells, of half-overlapping squares that are all imagery.

    With them comes how busy each is: the median difference between its neighbouring cells.
    """
    if min(cells.valid.shape) < side:
        return np.empty((0, 2), int), np.empty(0)
    step = side // 2
    valid, means = (
        sliding_window_view(plane, (side, side))[::step, ::step]
        for plane in (cells.valid, cells.mean)
    )
    is_whole = valid.all(axis=(2, 3))
    means = means[is_whole]
    differences = np.abs(np.diff(means, axis=1)[:, :, 1:]) + np.abs(np.diff(means, axis=2)[:, 1:])
    busyness = np.median(differences.reshape(len(means), (side - 1) ** 2), axis=1)
    return np.argwhere(is_whole)[:, ::-1] * step, busyness


def _is_calm(cells: Cells) -> bool:
    """Whether the cells are so alike that no spectrum need be taken, as on open water."""
    low, high = cells.low[cells.valid > 0].min(), cells.high[cells.valid > 0].max()
    return bool(high - low <= 4 * _LEAST_CONTRAST * min(abs(low), abs(high)))


_DOWN, _ACROSS = np.meshgrid(np.fft.fftfreq(_SIDE_PX), np.fft.rfftfreq(_SIDE_PX), indexing="ij")
_FREQUENCY, _DIRECTION = np.hypot(_DOWN, _ACROSS), np.degrees(np.arctan2(_DOWN, _ACROSS))
_SECTORS = np.array([abs((_DIRECTION - each + 90) % 180 - 90) <= 30 for each in range(0, 180, 15)])
_TAPER = np.outer(*[np.hanning(_SIDE_PX + 2)[1:-1]] * 2).astype(np.float32)
_TAPER /= np.sqrt(np.mean(_TAPER**2)) * _SIDE_PX


def _rays() -> tuple[Array, Array]:
    """The spectrum's rows and columns along each line from its origin, half a degree apart."""
    angles = np.radians(np.arange(0, 180, 0.5))
    radii = np.arange(_SIDE_PX // _WIDEST_STRIPES_PX, _SIDE_PX // 2 + 1)
    rows, columns = (np.rint(np.outer(f(angles), radii)).astype(int) for f in (np.cos, np.sin))
    return rows, columns


_RAYS = _rays()


class _Spectrum:
    """The power spectrum that some squares have in common: the geometric mean of theirs.

    It is scaled so that white noise has its variance at every frequency. Amplitudes are in the
    picture's own units.
    """

    def __init__(self, squares: list[Array]) -> None:
        size = (_SIDE_PX, _SIDE_PX)
        values = np.array(
            [cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in squares]
        )
        means = values.mean(axis=(1, 2), keepdims=True)
        self.level = float(max(np.abs(means).mean(), values.std(axis=(1, 2)).mean(), 1e-20))
        self._powers = np.abs(np.fft.rfft2((values - means) / self.level * _TAPER)) ** 2
        # Euler's constant undoes the bias of a mean of logarithms.
        self._logs = np.log(self._powers + 1e-12).mean(axis=0) + np.euler_gamma

    def _power(self, band: tuple[float, float], where: Mask | bool = True) -> float:
        inside = (band[0] <= _FREQUENCY) & (band[1] > _FREQUENCY) & where
        return float(np.exp(self._logs[inside].mean())) * self.level**2

    @property
    def contrast(self) -> float:
        """The amplitude of things of the size of houses."""
        return float(np.sqrt(self._power(_COARSE) * np.pi * (_COARSE[1] ** 2 - _COARSE[0] ** 2)))

    @property
    def noise(self) -> float:
        """The standard deviation of white noise that would explain the finest band."""
        return float(np.sqrt(self._power(_FINEST)))

    @property
    def fine_noise(self) -> float:
        """The same for the fine band. It equals `noise` where there is nothing but noise."""
        return float(np.sqrt(self._power(_FINE)))

    @property
    def sharpness(self) -> float:
        """The fine band's amplitude less its noise, in the softest direction, over the coarse's."""
        fine = min(self._power(_FINE, each) - self._power(_FINEST, each) for each in _SECTORS)
        return float(np.sqrt(max(fine, 0) / self._power(_COARSE)))

    @property
    def stripes(self) -> float:
        """The amplitude of the strongest stripes that cross all of the squares but one."""
        rays = self._powers[:, *_RAYS].sum(axis=2)
        excess = rays - 2 * np.median(rays, axis=1, keepdims=True)
        shared = max(np.sort(excess, axis=0)[1].max(), 0)
        # Each ray has a mirror image, and the taper spreads it over 1.5 times its width.
        return float(np.sqrt(3 * shared)) / _SIDE_PX * self.level
