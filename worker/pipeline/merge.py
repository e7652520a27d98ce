"""The parts of a scene as one: footprints in the order of its tiles, with no seam left."""

from collections.abc import Iterator
from itertools import groupby

from detector.scan.overview import Overview
from detector.scan.seams import Seams
from detector.scan.tiling import Window
from detector.types import Footprint
from worker.pipeline.part import search_part
from worker.pipeline.part_file import Packed
from worker.pipeline.plan import Plan
from worker.pipeline.result import Cost
from worker.pipeline.work import WorkFolder
from worker.results.preview import Preview, shrink_for


class Merger:
    """Holds one row of parts at a time. `overview`, `preview` and `cost` grow as it goes."""

    def __init__(self, plan: Plan, work: WorkFolder) -> None:
        self._plan, self._work = plan, work
        self.overview = Overview.empty(plan.scene.window, shrink_for(plan.scene.window))
        self.preview = Preview(self.overview)
        self.cost = Cost()

    def footprints(self) -> Iterator[list[Footprint]]:
        """Tile by tile across the whole scene, so that the size of a part changes nothing."""
        parts, seams = self._plan.parts, Seams(self._plan.method.pixel_m)
        for _, row in groupby(range(len(parts)), key=lambda number: parts[number][0].top):
            tiles = [tile for number in row for tile in self._load(number)]
            for tile, found in sorted(tiles, key=lambda each: (each[0].top, each[0].left)):
                kept = self._plan.scene.area.keep(seams.resolve(found.unpack(), tile))
                self.preview.draw(kept)
                yield kept

    def _load(self, number: int) -> Iterator[tuple[Window, Packed]]:
        part = self._work.load(number) or search_part(self._plan, number)
        self.overview.add(part.overview)
        self.cost.add(part.cost)
        return zip(self._plan.parts[number], part.footprints, strict=True)
