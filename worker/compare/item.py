"""Builds the changes Item."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pystac
import shapely

from detector import fused
from detector.types import Array
from worker import __version__
from worker.common.fields import Json
from worker.common.geometry import bounding_boxes
from worker.compare.placed import PlacedSide
from worker.compare.plan import ComparisonPlan
from worker.compare.stored import FORMAT_VERSION, VERSION_FIELD, count_changes
from worker.inputs.outlines import OutlineLayer
from worker.raster.placement import pixel_steps
from worker.results.item import Address
from worker.results.stored import StoredResult, link
from worker.storage import hrefs

_EXTENSIONS = ("processing/v1.2.0", "file/v2.1.0")
_GEOJSON = "application/geo+json"


def changes_item(
    address: Address,
    plan: ComparisonPlan,
    shifts: Sequence[Array | None],
    rows: pa.Table,
    assets: dict[str, pystac.Asset],
) -> Json:
    layer = hrefs.shown(plan.before.href) if isinstance(plan.before, OutlineLayer) else None
    earlier = [pairing.earlier for pairing in plan.pairings]
    properties = {
        "created": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
        "processing:software": {
            "rooftrace": __version__,
            "rooftrace-model": fused.model_digest(plan.settings.model),
            "rooftrace-judge": plan.judge.digest,
        },
        VERSION_FIELD: FORMAT_VERSION,
        "rooftrace:source_id": plan.result.source_id,
        "rooftrace:counts": count_changes(rows),
        "rooftrace:before": [
            _described(side) | {"layer": layer, "shift_m": _in_metres(shift, plan)}
            for side, shift in zip(earlier, shifts, strict=True)
        ],
        "rooftrace:after": _described(plan.later),
        "rooftrace:warnings": _warnings(plan, shifts),
    }
    item = pystac.Item(
        address.id,
        json.loads(shapely.to_geojson(shapely.orient_polygons(plan.outline))),
        bounding_boxes(np.array([plan.outline]))[0].tolist(),
        plan.result.taken,
        properties,
        stac_extensions=[
            f"https://stac-extensions.github.io/{each}/schema.json" for each in _EXTENSIONS
        ],
        collection=address.collection,
        assets=assets,
    )
    item.add_link(pystac.Link("self", address.url, _GEOJSON))
    item.add_link(pystac.Link("collection", address.collection_url, "application/json"))
    for title, side in [*(("before", each) for each in earlier), ("after", plan.later)]:
        href, kind = (_href(side.result), _GEOJSON) if side.result else (str(layer), None)
        item.add_link(pystac.Link("derived_from", href, kind, title))
    # Left to itself, pystac follows links over the network to decide how to write them.
    return item.to_dict(transform_hrefs=False)


def _described(side: PlacedSide) -> Json:
    result = side.result
    return {
        "source_id": result and result.source_id,
        "result_id": result and result.result_id,
        "datetime": result and pystac.utils.datetime_to_str(result.taken),
        "has_picture": side.scene is not None,
    }


def _href(result: StoredResult) -> str:
    """Returns where readers find a result's Item, which may have moved since it was written."""
    stated = str(link(result.item(), "self").get("href"))
    return stated if hrefs.on_web(stated) else result.output.href(result.key)


def _in_metres(shift: Array | None, plan: ComparisonPlan) -> list[float] | None:
    """Converts a step in pixels to metres east and north."""
    if shift is None:
        return None
    steps = pixel_steps(plan.grid.placement, plan.grid.width / 2, plan.grid.height / 2)
    return ((steps.T @ shift).round(1) + 0).tolist()


def _warnings(plan: ComparisonPlan, shifts: Sequence[Array | None]) -> list[str]:
    warnings = set(plan.later.warnings)
    for pairing, shift in zip(plan.pairings, shifts, strict=True):
        warnings |= pairing.earlier.warnings
        if shift is None and len(pairing.own) + len(pairing.later):
            warnings.add("not_aligned")
        results = pairing.earlier.result, plan.result
        if results[0] and any(each and "datetime_unknown" in each.warnings for each in results):
            warnings.add("order_unknown")
    return sorted(warnings)
