"""Reads imagery that comes with no STAC: vendors' deliveries, and folders of plain rasters.

A delivery is a vendor's order, and holds one or more products. Each scene becomes a synthetic
Item with absolute hrefs, so it travels through Kafka like any other. Nothing here needs GDAL.
"""

from worker.inputs.deliveries.lookup import first_fault, reopen, scenes_at
from worker.inputs.deliveries.names import is_imagery
from worker.inputs.deliveries.scan import Found, scenes_among

__all__ = ["Found", "first_fault", "is_imagery", "reopen", "scenes_among", "scenes_at"]
