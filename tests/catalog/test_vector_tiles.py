"""Our own encoding of vector tiles, against GDAL's reading of it."""

from datetime import UTC, datetime

import numpy as np
import pytest
import shapely
from pmtiles.reader import MemorySource, Reader

from tests.catalog import readers
from worker.common.errors import RooftraceError
from worker.export import pmtiles
from worker.export.layer import ExportLayer
from worker.export.vector_tiles import tile_features
from worker.results.columns import COLUMNS, Provenance, make_rows

STEP = 360 / 2**28
ORIGIN = Provenance(source_id="scene", result_id="result", taken=datetime(2020, 6, 1, tzinfo=UTC))


def rows_of(shapes, first=0):
    numbers = np.arange(first, first + len(shapes), dtype=float)
    measured = {"confidence": numbers / 1000, "area_m2": numbers, "height_m": [None] * len(shapes)}
    return make_rows(ORIGIN, np.array(shapes), measured | {"id": list(map(str, numbers))})


def write(path, rows):
    layer = ExportLayer(
        name="all", columns=COLUMNS, rows=iter(rows), most_rows=999, may_be_cut=False
    )
    pmtiles.write(path, layer)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Round a corner that tiles of every zoom share: courtyards, spikes and a long shed."""
    rng = np.random.default_rng(3)
    blobs = [shapely.Point(xy).buffer(1e-4, quad_segs=3) for xy in rng.normal(0, 0.006, (300, 2))]
    spiked = shapely.box(0, 0, 1e-4, 1e-4) | shapely.box(0, 0, 3e-4, STEP / 5)
    shapes = [
        *(
            blob - blob.centroid.buffer(size)
            for blob, size in zip(blobs, rng.uniform(0, 6e-5, 300), strict=True)
        ),
        shapely.box(-0.012, -2e-4, 0.012, 2e-4),
    ]
    path = tmp_path_factory.mktemp("tiles") / "all.pmtiles"
    write(path, [rows_of(shapes[:100]), rows_of([]), rows_of([*shapes[100:], spiked], 100)])
    return path, [*shapes, spiked]


@pytest.mark.parametrize("zoom", [13, 14, 15])
def test_every_zoom_holds_every_building_whole(awkward, zoom):
    path, shapes = awkward
    found = readers.pmtiles(path, zoom)
    assert len(found) == len(shapes)
    for properties, shape in found:
        original = shapes[int(properties["area_m2"])]
        assert (properties["confidence"], shape.is_valid) == (properties["area_m2"] / 1000, True)
        assert (shape ^ original).area < original.length * STEP / 2


def test_the_header_leads_a_viewer_to_the_buildings(awkward):
    path, shapes = awkward
    header = Reader(MemorySource(path.read_bytes())).header()
    bounds = [header[f"{edge}_e7"] / 1e7 for edge in ("min_lon", "min_lat", "max_lon", "max_lat")]
    assert bounds == pytest.approx(shapely.total_bounds(shapes), abs=1e-7)
    assert (header["min_zoom"], header["max_zoom"], header["clustered"]) == (13, 15, True)


def test_outer_rings_turn_clockwise_as_renderers_need():
    (feature,) = tile_features(rows_of([shapely.box(0, 0, 10 * STEP, 20 * STEP)]), ["id"])
    line_to, *steps, close_path = feature.path
    steps = np.reshape([step >> 1 ^ -(step & 1) for step in steps], (-1, 2))
    ring = shapely.LinearRing(np.cumsum([(feature.x, feature.y), *steps], axis=0))
    assert (line_to, close_path, shapely.Polygon(ring).area) == (2 | 3 << 3, 15, 200)
    assert ring.is_ccw  # which is clockwise where y runs down


def test_a_building_off_the_web_map_is_refused(tmp_path):
    with pytest.raises(RooftraceError, match="85 degrees"):
        write(tmp_path / "all.pmtiles", [rows_of([shapely.box(0, -89.9, 0.1, -89.8)])])
