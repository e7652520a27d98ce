"""`compare` for two sides, and the `Comparison` that it returns."""

import json
import os
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyarrow as pa
import pystac

from worker.api import Result, load_settings_and_output
from worker.common.errors import SkipError
from worker.common.fields import Json
from worker.compare.stored import StoredChanges, count_changes
from worker.results.footprints import as_geoarrow
from worker.results.item import ITEM_FILE
from worker.results.writers import features

Named: TypeAlias = str | os.PathLike[str] | pystac.Item | pystac.ItemCollection | Json | Result


@dataclass(frozen=True, repr=False)
class Comparison:
    """What changed between two sides, in longitude and latitude."""

    items: list[pystac.Item]
    """One changes Item for each later scene."""
    changes: pa.Table
    """One row a building. `geopandas.GeoDataFrame.from_arrow` takes it, with its CRS."""
    skipped: list[SkipError]
    """Why each scene that was left out was."""

    @property
    def counts(self) -> dict[str, int]:
        """How many buildings are new, gone, standing and unseen."""
        return count_changes(self.changes)

    @property
    def warnings(self) -> list[str]:
        return sorted(
            {each for item in self.items for each in item.properties["rooftrace:warnings"]}
        )

    @property
    def __geo_interface__(self) -> Json:
        """The changes as a GeoJSON FeatureCollection."""
        texts = (text for rows in self.changes.to_batches() for text in features(rows))
        return {"type": "FeatureCollection", "features": list(map(json.loads, texts))}

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {change}" for change, count in self.counts.items())
        return f"<Comparison: {counts}, warnings={self.warnings}, skipped={len(self.skipped)}>"


def compare(
    before: Named,
    after: Named,
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    **settings: Any,
) -> Comparison:
    """Says which buildings are new, gone, standing or unseen.

    Each side is anything that `detect` takes or returns, many Items, or the path or URL of stored
    results. `before` may also be that of a layer of outlines. `out`, `force` and `settings` are as
    for `detect`. Raises SkipError if no later scene can be compared, another RooftraceError if a
    side cannot be read or aligned or the dates are in the wrong order, and ValueError for a bad
    argument.
    """
    from worker.compare.steps import compare_sides

    chosen, output = load_settings_and_output(out, settings)
    items, skipped = [], []
    for report in compare_sides(_plain(before), _plain(after), chosen, force=force):
        if not isinstance(report, tuple):
            items.append(report.item)
        elif isinstance(report[1], SkipError):
            skipped.append(report[1])
        else:
            raise report[1]
    if not items:
        raise skipped[-1]
    tables = [StoredChanges(output, f"{item['id']}/{ITEM_FILE}", item).rows() for item in items]
    return Comparison(
        [pystac.Item.from_dict(item, migrate=False) for item in items],
        as_geoarrow(pa.concat_tables(tables)),
        skipped,
    )


def _plain(side: Named) -> object:
    if isinstance(side, pystac.ItemCollection):
        return side.to_dict(transform_hrefs=False)
    return side.item if isinstance(side, Result) else side
