"""What was found in a part, and its bytes. They last only until the scene is assembled."""

import io
import json
import math
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np
import shapely

from detector.outline.overlaps import polygons_of
from detector.scan.overview import Overview
from detector.scan.tiling import Window
from detector.types import Array, Footprint
from worker.pipeline.result import Cost

FORMAT_VERSION = 2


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

    def unpack(self) -> list[Footprint]:
        polygons = shapely.get_parts(shapely.from_wkb(self.wkb.tobytes()))
        return [
            Footprint(polygon, confidence, None if math.isnan(height) else height)
            for polygon, (confidence, height) in zip(polygons, self.numbers.tolist(), strict=True)
        ]


@dataclass(frozen=True)
class Part:
    footprints: list[Packed]
    """By tile, as found: those of neighbouring tiles may still overlap."""
    overview: Overview
    cost: Cost

    def to_bytes(self) -> bytes:
        header = {
            "format_version": FORMAT_VERSION,
            "tiles": len(self.footprints),
            "window": self.overview.window,
            "shrink": self.overview.shrink,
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
                Cost(**header["cost"]),
            )
