"""Checks the arguments of an export, for the command and for the Python API."""

from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Self

from worker.common.geometry import Box
from worker.inputs.arguments import (
    BadArgumentError,
    Period,
    check_range,
    parse_box,
    parse_moment,
)
from worker.storage import hrefs

SUFFIXES = (".parquet", ".gpkg", ".fgb", ".geojson", ".pmtiles")
LAYERS, OUTLINES = ("footprints", "buildings", "changes"), ("roof", "base")


@dataclass(frozen=True, kw_only=True)
class ExportRequest:
    file: Path
    layer: str
    box: Box | None
    passes: Period
    """The scenes that count."""
    changed: Period
    """When a change must have been first seen."""
    min_confidence: float
    ids_from: str | None
    at_base: bool

    @classmethod
    def parse(
        cls,
        file: str,
        *,
        layer: str,
        bbox: str | None,
        since: str | None,
        until: str | None,
        as_of: str | None,
        min_confidence: float,
        ids_from: str | None,
        outline: str,
    ) -> Self:
        path, period = _local_file(file), Period.parse(since, until)
        for name, value, known in (("layer", layer, LAYERS), ("outline", outline, OUTLINES)):
            if value not in known:
                raise BadArgumentError(name, f"it must be one of {', '.join(known)}")
        if ids_from is not None and layer == "footprints":
            raise BadArgumentError("ids_from", "it needs `layer` to be buildings or changes")
        latest = parse_moment("as_of", as_of, time.max)
        if latest and period.since and period.since > latest:
            raise BadArgumentError("since", f"{since} is after {as_of}")
        passes, changed = (Period(), period) if layer == "changes" else (period, Period())
        return cls(
            file=path,
            layer=layer,
            box=parse_box(bbox),
            passes=Period(passes.since, _earlier(passes.until, latest)),
            changed=changed,
            min_confidence=check_range("min_confidence", min_confidence, 0, 1) or 0,
            ids_from=None if ids_from is None else hrefs.absolute(ids_from),
            at_base=outline == "base",
        )


def _earlier(*times: datetime | None) -> datetime | None:
    return min(filter(None, times), default=None)


def _local_file(named: str) -> Path:
    path = Path(named).expanduser()
    if "://" in named or path.is_dir():
        raise BadArgumentError("file", "it must be a file on a local disk")
    if path.suffix.lower() not in SUFFIXES:
        raise BadArgumentError("file", f"it must end in one of {', '.join(SUFFIXES)}")
    is_named_like_one = path.stem in ("footprints", "changes", "coverage")
    if is_named_like_one and path.exists() and path.with_name("item.json").exists():
        raise BadArgumentError("file", "that is one of a result's own files")
    return path
