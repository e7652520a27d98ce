"""What `rooftrace.detect` gives."""

import json
from dataclasses import dataclass

import pyarrow as pa
import pystac

from worker.common.fields import Json
from worker.results.geojson import features


@dataclass(frozen=True, repr=False)
class Result:
    """A scene's result Item, and its footprints in longitude and latitude."""

    item: pystac.Item
    footprints: pa.Table
    """One row a building. `geopandas.GeoDataFrame.from_arrow` takes it, with its CRS."""

    @property
    def warnings(self) -> list[str]:
        return self.item.properties["rooftrace:warnings"]

    @property
    def __geo_interface__(self) -> Json:
        """The footprints as a GeoJSON FeatureCollection."""
        texts = (text for rows in self.footprints.to_batches() for text in features(rows))
        return {"type": "FeatureCollection", "features": list(map(json.loads, texts))}

    def __repr__(self) -> str:
        return (
            f"<Result {self.item.id}: {len(self.footprints)} buildings, warnings={self.warnings}>"
        )
