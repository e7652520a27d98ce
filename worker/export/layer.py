"""What an export writes: named rows with known columns."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa


@dataclass(frozen=True, kw_only=True)
class ExportLayer:
    name: str
    columns: pa.Schema
    """The first is a row's id. `bbox` and `geometry` are among them."""
    rows: Iterator[pa.RecordBatch]
    """They can be gone through once."""
    most_rows: int
    may_be_cut: bool
    """Whether the antimeridian may cut a shape in two."""

    @property
    def properties(self) -> list[str]:
        return [name for name in self.columns.names if name not in ("bbox", "geometry")]
