"""What an item says of one of its files."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class LayerSpec:
    """The file itself is believed first."""

    copies: list[str]
    bands: tuple[int, ...] = ()
    listed_bands: int = 0
    """How many bands the item lists. If the file has another count, `bands` cannot be trusted."""
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    nodata: float | None = None
    is_optional: bool = False
    """It is a part of the scene only if it covers ground that the other files do not."""
    level: str | None = None
    """How far its vendor has rectified it: sensor, ortho_ready, coarse_ortho or ortho."""
    base_height_m: float | None = None
    rpcs: dict[str, Any] | None = None
    offset: tuple[float, ...] | None = None
    """The column and row of its first pixel in the image that `rpcs` describe."""
