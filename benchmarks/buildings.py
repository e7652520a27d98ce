"""Time and peak memory of `export --layer buildings`, on three made-up passes of a rendered town.

python -m benchmarks buildings            # 1 and 10 million footprints
python -m benchmarks buildings 0.2 2

Each pass lies some metres off, draws every outline a little differently and misses one building in
fifteen. The results have no pictures, so changes are judged by the footprints alone.
"""

import argparse
import json
import math
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from benchmarks.archive import MadeUpArchive
from benchmarks.export import measure
from detector.town import render
from detector.types import Array
from worker.results.columns import box_column, shapes_of
from worker.results.coverage import Coverage, write_coverage

_BLOCK_M, _PIXEL_M = 512, 0.5
_SCENE_FOOTPRINTS = 100_000
"""Of all three passes together."""
_SHIFTS_M = {"2020-05-01": (0, 0), "2022-05-01": (3, -2), "2024-05-01": (-4, 1)}
_MISSED = 1 / 15


class Suburb:
    """A rendered block, repeated over one scene."""

    def __init__(self) -> None:
        town = render(7, size_px=round(_BLOCK_M / _PIXEL_M), pixel_m=_PIXEL_M)
        block = shapely.transform(
            [each.polygon for each in town.buildings], lambda xy: xy * _PIXEL_M
        )
        self.count = round(_SCENE_FOOTPRINTS / len(_SHIFTS_M) / (1 - _MISSED))
        across = math.ceil(math.sqrt(self.count / len(block)))
        corners = np.argwhere(np.ones((across, across))) * _BLOCK_M
        self._shapes = np.tile(block, len(corners))[: self.count]
        self._corners = np.repeat(corners, len(block), axis=0)[: self.count]
        self._side_m = across * _BLOCK_M
        self._rng = np.random.default_rng(0)

    def store(self, archive: MadeUpArchive) -> list[Path]:
        """Stores the scene's passes, and returns their folders."""
        folders = []
        for taken, shift in _SHIFTS_M.items():
            is_found = self._rng.random(self.count) > _MISSED
            outlines = self._redrawn(self._shapes[is_found], self._corners[is_found] + shift)
            folders.append(
                archive.store(
                    f"suburb-{taken}",
                    taken,
                    outlines,
                    shapely.box(*shift, shift[0] + self._side_m, shift[1] + self._side_m),
                    confidence=(0.25 + 0.75 * self._rng.beta(4, 1.5, len(outlines))).round(3),
                    height_m=self._rng.gamma(4, 1.5, len(outlines)).round(1),
                )
            )
        return folders

    def _redrawn(self, shapes: Array, steps: Array) -> Array:
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        middles = shapely.get_coordinates(shapely.centroid(shapes))
        scales = self._rng.normal(1, 0.07, middles.shape)
        placed = middles + steps + self._rng.normal(0, 0.6, middles.shape)
        redrawn = (points - middles[owners]) * scales[owners] + placed[owners]
        return shapely.set_coordinates(shapes.copy(), redrawn)


def copy_east(result: Path, output: Path, number: int) -> None:
    """Stores a result again as the next scene in a row, which is quicker than making another."""
    item = json.loads((result / "item.json").read_text())
    west, south, east, north = item["bbox"]
    step = round(number * (east - west), 4)
    item["id"] = item["properties"]["rooftrace:source_id"] = f"{item['id']}-{number}"
    ground = shapely.box(west + step, south, east + step, north)
    item |= {"bbox": ground.bounds, "geometry": shapely.geometry.mapping(ground)}
    (folder := output / item["id"]).mkdir(parents=True)
    (folder / "item.json").write_text(json.dumps(item))
    write_coverage(folder / "coverage.geojson", Coverage(ground, shapely.Polygon()))
    rows = pq.read_table(result / "footprints.parquet")
    shapes = shapely.transform(shapes_of(rows), lambda points: np.add(points, (step, 0)))
    changed = {
        "id": pa.array([f"{number}-{each}" for each in rows["id"].to_pylist()]),
        "bbox": box_column(shapes),
        "geometry": pa.array(shapely.to_wkb(shapes)),
    }
    columns = {name: changed.get(name, rows[name]) for name in rows.column_names}
    pq.write_table(pa.table(columns), folder / "footprints.parquet", row_group_size=10_000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=float, default=[1, 10])
    sizes, suburb, scenes, first_cpu = sorted(parser.parse_args().millions), Suburb(), 0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        passes = suburb.store(MadeUpArchive(Path(folder, "first")))
        output, file = Path(folder, "output"), Path(folder, "buildings.parquet")
        for millions in sizes:
            while scenes < round(millions * 1e6 / _SCENE_FOOTPRINTS):
                for result in passes:
                    copy_east(result, output, scenes)
                scenes += 1
            wall, cpu, peak = measure(output, file, "--layer=buildings")
            first_cpu = first_cpu or cpu
            print(
                f"{scenes * _SCENE_FOOTPRINTS:>10,} footprints: {wall:.0f} s, {cpu:.0f} s of CPU "
                f"({cpu / first_cpu:.1f} times the first size's), peak {peak:.2f} GB, "
                f"{pq.read_metadata(file).num_rows:,} rows for {scenes * suburb.count:,} buildings",
                flush=True,
            )
