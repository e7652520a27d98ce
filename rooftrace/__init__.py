"""Building footprints from a satellite scene, in longitude and latitude.

    result = rooftrace.detect("scene/item.json")
    buildings = geopandas.GeoDataFrame.from_arrow(result.footprints)
    changes = rooftrace.compare("2024/item.json", "2025/item.json").changes

For pixels that are already in memory, see `detector.detect`.
"""

from worker import __version__
from worker.api import Result, detect
from worker.api.changes import Comparison, compare
from worker.api.export import export
from worker.common.errors import RooftraceError, SkipError

__all__ = [
    "Comparison",
    "Result",
    "RooftraceError",
    "SkipError",
    "__version__",
    "compare",
    "detect",
    "export",
]
