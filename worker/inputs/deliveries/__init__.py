"""Imagery that comes with no STAC: vendors' deliveries, and folders of plain rasters.

Each scene becomes an ordinary Item that holds all that its metadata says, with absolute hrefs.
So it travels through Kafka like any other, and nothing here needs GDAL.
"""

from worker.inputs.deliveries.names import is_imagery
from worker.inputs.deliveries.pointers import first_fault, reopen, scenes_at
from worker.inputs.deliveries.scan import Found, scenes_among

__all__ = ["Found", "first_fault", "is_imagery", "reopen", "scenes_among", "scenes_at"]
