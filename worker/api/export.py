"""`export` for a layer of many results."""

import datetime as dt
import os
import warnings
from collections.abc import Sequence
from typing import Any, Literal

from worker.results.current import take_inventory
from worker.settings import load_settings


def export(
    results: str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    layer: Literal["footprints", "buildings", "changes"] = "footprints",
    bbox: Sequence[float] | None = None,
    since: str | dt.date | None = None,
    until: str | dt.date | None = None,
    as_of: str | dt.date | None = None,
    min_confidence: float = 0,
    ids_from: str | os.PathLike[str] | None = None,
    outline: Literal["roof", "base"] = "roof",
    **settings: Any,
) -> int:
    """Writes a layer of an output's results as one file, and returns how many rows it has.

    The keywords are the options of `rooftrace export`, and `settings` are as for `detect`. The
    file is replaced whole or not at all. Raises a RooftraceError if a result cannot be read, and
    ValueError for a bad argument. What the command would warn of is a UserWarning.
    """
    from worker import export as exporting

    request = exporting.ExportRequest.parse(
        os.fspath(file),
        layer=layer,
        bbox=bbox if bbox is None or isinstance(bbox, str) else ",".join(map(str, bbox)),
        since=_text(since),
        until=_text(until),
        as_of=_text(as_of),
        min_confidence=min_confidence,
        ids_from=None if ids_from is None else os.fspath(ids_from),
        outline=outline,
    )
    chosen, doubts = load_settings(**settings), list[str]()
    inventory = take_inventory(os.fspath(results), chosen)
    if inventory.faults:
        raise inventory.faults[0]
    exported = exporting.export(inventory, request, chosen, warn=doubts.append)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return exported.rows


def _text(time: str | dt.date | None) -> str | None:
    return None if time is None else str(time)
