"""What `import rooftrace` offers: `detect` for one scene, and the `Result` that it returns."""

import datetime as dt
import json
import os
import tempfile
from dataclasses import dataclass
from functools import cache
from typing import Any

import pyarrow as pa
import pystac

from worker import pipeline
from worker.common.fields import Json
from worker.inputs.arguments import Overrides
from worker.inputs.sources import find_one_source
from worker.results.footprints import read_table
from worker.results.stored import summarise
from worker.results.writers import features
from worker.settings import Settings, load_settings
from worker.storage import Output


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


def detect(
    source: str | os.PathLike[str] | pystac.Item | Json,
    *,
    out: str | os.PathLike[str] | None = None,
    sun_azimuth: float | None = None,
    sun_elevation: float | None = None,
    datetime: str | dt.datetime | None = None,
    crs: str | int | None = None,
    force: bool = False,
    **settings: Any,
) -> Result:
    """Finds the buildings of one scene: a STAC Item, or the path or URL of an Item, a delivery
    or a raster.

    The result is stored under `out`, else under ROOFTRACE_OUTPUT_URL, else in a temporary folder
    that lasts as long as this process. `settings` are the ROOFTRACE_* variables in lower case,
    such as `min_confidence=0.5`. Raises SkipError for a scene that cannot be searched, another
    RooftraceError for one that cannot be read, and ValueError for a bad argument.
    """
    overrides = Overrides.parse(sun_azimuth, sun_elevation, datetime, crs)
    chosen, output = load_settings_and_output(out, settings)
    scene = overrides.apply(find_one_source(source, chosen))
    item = pipeline.process(scene, chosen, force=force).item
    stored = summarise(item, output, f"{item['id']}/item.json")
    return Result(pystac.Item.from_dict(item, migrate=False), read_table(stored))


def load_settings_and_output(
    out: str | os.PathLike[str] | None, given: dict[str, Any]
) -> tuple[Settings, Output]:
    """Loads a call's settings. Its output is `out`, ROOFTRACE_OUTPUT_URL or a temporary folder."""
    given = {"output_url": out and os.fspath(out)} | given
    url = load_settings(**given).output_url or _temporary_output().name
    settings = load_settings(**given | {"output_url": url})
    return settings, Output(url, settings)


@cache
def _temporary_output() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="rooftrace-results-")
