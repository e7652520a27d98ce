"""Turns the judge's findings for a whole scene into the rows of its changes."""

from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from detector.change.verdicts import Change, decide
from detector.types import Array
from worker.compare.placed import PlacedSide
from worker.compare.plan import ComparisonPlan
from worker.compare.stored import COLUMNS

_ID_PREFIX_LETTERS = 12


def change_rows(plan: ComparisonPlan, records: Array) -> pa.Table:
    """Returns a row for each building, tile by tile, numbered from 1."""
    centres, findings = np.empty((len(records), 2)), records["finding"].copy()
    groups = []
    for number, pairing in enumerate(plan.pairings):
        for is_later in (False, True):
            chosen = (records["pairing"] == number) & (records["is_later"] == is_later)
            own, other = (pairing.earlier, plan.later)[:: -1 if is_later else 1]
            centres[chosen] = own.centres[records["index"][chosen]]
            findings["is_trusted"][chosen] = "poor_image" not in other.warnings
            groups.append((np.flatnonzero(chosen), pairing.earlier, is_later))
    verdicts, confidence = decide(findings, records["is_later"], centres)

    tables, places = [], []
    for chosen, earlier, is_later in groups:
        kept = chosen[verdicts[chosen] != ""]
        sides = earlier, plan.later
        tables.append(_rows(sides, is_later, records[kept], verdicts[kept], confidence[kept]))
        places.append(kept)
    rows = pa.concat_tables(tables).take(np.argsort(np.concatenate(places)))
    prefix = plan.id[-_ID_PREFIX_LETTERS:]
    ids = pa.array([f"{prefix}-{number + 1}" for number in range(len(rows))], pa.string())
    return rows.set_column(0, "id", ids).combine_chunks()


def _rows(
    sides: tuple[PlacedSide, PlacedSide],
    is_later: bool,
    records: Array,
    verdicts: Array,
    confidence: Array,
) -> pa.Table:
    """Builds the rows of outlines that all come from one side."""
    (earlier, later), count = sides, len(records)
    assert later.result
    own = sides[is_later].rows.take(records["index"])
    no_ids = pa.nulls(count, pa.string())
    unmatched = (records["partner"] < 0) | (verdicts == Change.GONE)
    before: list[datetime | None] = [earlier.result.taken if earlier.result else None] * count
    if is_later:
        ids = {"known_id": no_ids, "before_id": no_ids, "after_id": own["id"]}
        before = np.where(records["finding"]["seen"] > 0, np.array(before), np.array(None)).tolist()
    else:
        ids = {
            "known_id": no_ids if earlier.result else own["id"],
            "before_id": own["id"] if earlier.result else no_ids,
            "after_id": later.rows["id"].take(pa.array(records["partner"], mask=unmatched)),
        }
    columns: dict[str, Any] = ids | {
        "id": no_ids,
        "change": [str(each) for each in verdicts],
        "confidence": confidence.astype(float).round(3),
        "before": before,
        "after": [later.result.taken] * count,
        "source_id": [later.result.source_id] * count,
    }
    copied = {name: own[name] for name in ("area_m2", "bbox", "geometry")}
    return pa.Table.from_pydict(columns | copied, COLUMNS)
