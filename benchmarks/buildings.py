"""Time and peak memory of `export --layer buildings`, on three made-up passes of a rendered town.

python -m benchmarks buildings            # 1 and 10 million footprints
python -m benchmarks buildings 0.2 2

Each pass lies some metres off, draws every outline a little differently and misses one building in
fifteen. The results have no pictures, so changes are judged by the footprints alone.
"""

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import shapely

from benchmarks.archive import Archive
from benchmarks.export import measure
from detector.town import render
from detector.types import Array

_BLOCK_M, _PIXEL_M = 512, 0.5
_SCENE_FOOTPRINTS = 100_000
"""Of all three passes together."""
_SHIFTS_M = {"2020-05-01": (0, 0), "2022-05-01": (3, -2), "2024-05-01": (-4, 1)}
_MISSED = 1 / 15


class Suburb:
    """A rendered block, repeated over scenes that lie side by side."""

    def __init__(self) -> None:
        town = render(7, size_px=round(_BLOCK_M / _PIXEL_M), pixel_m=_PIXEL_M)
        block = shapely.transform(
            [each.polygon for each in town.buildings], lambda xy: xy * _PIXEL_M
        )
        self._count = round(_SCENE_FOOTPRINTS / len(_SHIFTS_M) / (1 - _MISSED))
        across = math.ceil(math.sqrt(self._count / len(block)))
        corners = np.argwhere(np.ones((across, across))) * _BLOCK_M
        self._shapes = np.tile(block, len(corners))[: self._count]
        self._corners = np.repeat(corners, len(block), axis=0)[: self._count]
        self._side_m = across * _BLOCK_M
        self._rng = np.random.default_rng(0)

    def store(self, archive: Archive, number: int) -> int:
        """Stores the passes of one scene, and returns how many buildings it has."""
        corner = np.multiply(divmod(number, 10), self._side_m)
        for taken, shift in _SHIFTS_M.items():
            is_found = self._rng.random(self._count) > _MISSED
            outlines = self._redrawn(
                self._shapes[is_found], self._corners[is_found] + corner + shift
            )
            archive.store(
                f"suburb-{number}-{taken}",
                taken,
                outlines,
                shapely.box(*corner + shift, *corner + shift + self._side_m),
                confidence=(0.25 + 0.75 * self._rng.beta(4, 1.5, len(outlines))).round(3),
                height_m=self._rng.gamma(4, 1.5, len(outlines)).round(1),
            )
        return self._count

    def _redrawn(self, shapes: Array, steps: Array) -> Array:
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        middles = shapely.get_coordinates(shapely.centroid(shapes))
        scales = self._rng.normal(1, 0.07, middles.shape)
        placed = middles + steps + self._rng.normal(0, 0.6, middles.shape)
        redrawn = (points - middles[owners]) * scales[owners] + placed[owners]
        return shapely.set_coordinates(shapes.copy(), redrawn)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=float, default=[1, 10])
    suburb, scenes, buildings, first_cpu = Suburb(), 0, 0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        archive, file = Archive(Path(folder, "output")), Path(folder, "buildings.parquet")
        for millions in sorted(parser.parse_args().millions):
            while scenes < round(millions * 1e6 / _SCENE_FOOTPRINTS):
                buildings += suburb.store(archive, scenes)
                scenes += 1
            wall, cpu, peak = measure(archive.folder, file, "--layer=buildings")
            first_cpu = first_cpu or cpu
            print(
                f"{scenes * _SCENE_FOOTPRINTS:>10,} footprints: {wall:.0f} s, {cpu:.0f} s of CPU "
                f"({cpu / first_cpu:.1f} times the first size's), peak {peak:.2f} GB, "
                f"{pq.read_metadata(file).num_rows:,} rows for {buildings:,} buildings",
                flush=True,
            )
