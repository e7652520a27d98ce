"""Building footprints from a satellite scene, in longitude and latitude.

    result = rooftrace.detect("scene/item.json")
    buildings = geopandas.GeoDataFrame.from_arrow(result.footprints)

For pixels that are already in memory, see `detector.detect`.
"""

from worker import __version__
from worker.api import Result, detect
from worker.common.errors import RooftraceError, SkipError

__all__ = ["Result", "RooftraceError", "SkipError", "__version__", "detect"]
