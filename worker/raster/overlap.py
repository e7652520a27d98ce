"""Whether one more file of an item is a copy of the others, or covers other ground."""

import numpy as np
import shapely

from worker.common.geometry import unwrap_longitudes
from worker.raster.layer import Layer

_NEW_GROUND = 0.02
# An unrectified copy lies a little off its ortho, and that strip is no new ground.
_NEW_GROUND_IF_PLACED_OTHERWISE = 0.5


def adds_ground(layer: Layer, others: list[Layer]) -> bool:
    middle = layer.outline[0][0]
    own = _outline(layer, middle)
    covered = shapely.union_all([_outline(each, middle) for each in others])
    is_placed_alike = type(layer.placement) is type(others[0].placement)
    least = _NEW_GROUND if is_placed_alike else _NEW_GROUND_IF_PLACED_OTHERWISE
    return (own - covered).area > least * own.area


def _outline(layer: Layer, middle: float) -> shapely.Geometry:
    lons, lats = layer.outline
    return shapely.multipoints(np.column_stack([unwrap_longitudes(lons, middle), lats])).convex_hull
