"""What was found in each part of a scene, and where it waits until the scene is assembled."""

import io
import json
import math
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self
from zipfile import BadZipFile

import numpy as np
import shapely

from detector.outline.overlaps import polygons_of
from detector.scan.overview import Overview
from detector.scan.quality import Quality
from detector.scan.tiling import Window
from detector.types import Array, Footprint
from worker.pipeline.ground import Imagery
from worker.pipeline.plan import Plan
from worker.pipeline.report import Cost
from worker.pipeline.work import part_name, work_folder
from worker.results.shapes import FootprintArrays
from worker.storage import Output

FORMAT_VERSION = 3


class Packed(NamedTuple):
    """A tile's footprints, in a tenth of the memory that they take as objects."""

    wkb: Array
    numbers: Array
    """Each one's confidence and height."""

    @classmethod
    def of(cls, footprints: list[Footprint]) -> Self:
        wkb = shapely.to_wkb(shapely.GeometryCollection(polygons_of(footprints).tolist()))
        numbers = [(each.confidence, each.height_m) for each in footprints]
        return cls(np.frombuffer(wkb, np.uint8), np.array(numbers, float))

    def arrays(self) -> FootprintArrays:
        polygons = shapely.get_parts(shapely.from_wkb(self.wkb.tobytes()))
        return FootprintArrays(polygons, *self.numbers.reshape(-1, 2).T)

    def unpack(self) -> list[Footprint]:
        columns = (each.tolist() for each in self.arrays())
        return [
            Footprint(polygon, confidence, None if math.isnan(height) else height)
            for polygon, confidence, height in zip(*columns, strict=True)
        ]


@dataclass(frozen=True)
class Part:
    footprints: list[Packed]
    """The footprints of each tile. Those of neighbouring tiles may still overlap."""
    overview: Overview
    imagery: Imagery
    quality: Quality
    cost: Cost

    def to_bytes(self) -> bytes:
        header = {
            "format_version": FORMAT_VERSION,
            "tiles": len(self.footprints),
            "window": self.overview.window,
            "shrink": self.overview.shrink,
            "imagery": [shape.wkb_hex for shape in self.imagery],
            "quality": asdict(self.quality),
            "cost": asdict(self.cost),
        }
        arrays = (array for tile in self.footprints for array in tile)
        np.savez(file := io.BytesIO(), *arrays, header=json.dumps(header), sums=self.overview.sums)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].item())
            if header["format_version"] != FORMAT_VERSION:
                raise ValueError("the part was stored in another format")
            tiles = range(header["tiles"])
            return cls(
                [Packed(arrays[f"arr_{2 * n}"], arrays[f"arr_{2 * n + 1}"]) for n in tiles],
                Overview(Window(*header["window"]), header["shrink"], arrays["sums"]),
                Imagery(*shapely.from_wkb(header["imagery"])),
                Quality(**header["quality"]),
                Cost(**header["cost"]),
            )


class WorkFolder:
    """Keeps a scene's parts in `_work/<result id>/` of the output, a file each.

    The part of a one-part scene stays in memory. So does a part that the output will not give back,
    as with a role that may only write.
    """

    def __init__(self, plan: Plan, output: Output | None = None) -> None:
        self._output = output or plan.output
        self._folder = work_folder(plan.result_id)
        self._count = len(plan.parts)
        self._in_memory: dict[int, Part] = {}
        self.keep = False
        """Set by a caller that will remove the stored parts itself."""

    def has(self, number: int) -> bool:
        return number in self._in_memory or (self._count > 1 and self._is_stored(number))

    def missing(self) -> list[int]:
        return [number for number in range(self._count) if not self.has(number)]

    def store(self, number: int, part: Part) -> None:
        if self._count > 1:
            self._output.put_bytes(self._key(number), part.to_bytes())
        if not self.has(number):
            self._in_memory[number] = part

    def load(self, number: int) -> Part | None:
        """Returns a part, or None if it has gone or is damaged."""
        if number in self._in_memory:
            return self._in_memory[number]
        try:
            data = self._output.get(self._key(number))
            return Part.from_bytes(data) if data else None
        except (BadZipFile, EOFError, KeyError, ValueError):
            return None

    def remove(self) -> None:
        self._in_memory.clear()
        if self._count > 1 and not self.keep:
            self._output.remove(self._folder)

    def _is_stored(self, number: int) -> bool:
        return self._output.size(self._key(number)) is not None

    def _key(self, number: int) -> str:
        return f"{self._folder}/{part_name(number)}"
