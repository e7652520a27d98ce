"""The reader of a user's layer of outlines."""

import json
import zipfile

import geopandas
import numpy as np
import pytest
import shapely

from worker.common.errors import InvalidInputError
from worker.common.geometry import WORLD
from worker.inputs.outlines import open_outlines
from worker.settings.storage import StorageSettings
from worker.storage import Access, Reader

SUFFIXES = [".geojson", ".gpkg", ".fgb", ".parquet", ".zip"]
HOUSES = [shapely.box(15 + n / 100, 50, 15.0002 + n / 100, 50.0001) for n in range(5)]
SECOND_AND_THIRD = (15.005, 49.9, 15.025, 50.1)


def write(path, shapes=HOUSES, crs=4326, columns=None, **options):
    frame = geopandas.GeoDataFrame(columns or {}, geometry=list(shapes), crs=4326)
    frame = frame.to_crs(crs) if crs else frame.to_crs(32633).set_crs(None, allow_override=True)
    if path.suffix == ".parquet":
        frame.to_parquet(path, **options)
    elif path.suffix == ".zip":
        frame.to_file(path.with_name("houses.shp"))
        with zipfile.ZipFile(path, "w") as archive:
            for each in path.parent.glob("houses.*"):
                archive.write(each, f"folder/{each.name}")
    else:
        frame.to_file(path, **options)
    return path


def local_reader():
    return Reader(StorageSettings(), Access(("file://",)))


def read(path, bounds=WORLD, reader=None):
    with open_outlines(str(path), reader or local_reader()) as layer:
        return layer.within(bounds)


@pytest.mark.slow
@pytest.mark.parametrize("crs", [4326, 32633, 3035])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_gives_the_outlines_in_a_box_with_their_ids(tmp_path, suffix, crs):
    path = write(tmp_path / f"layer{suffix}", crs=crs, columns={"ID": list("abcde")})
    outlines = read(path, SECOND_AND_THIRD)
    found = dict(zip(outlines.ids, outlines.shapes, strict=True))
    assert sorted(found) == ["b", "c"]
    assert shapely.hausdorff_distance(found["b"], HOUSES[1]) < 1e-7
    assert len(read(path).ids) == 5
    assert read(path, (-70, -30, -69.9, -29.9)).ids == []


@pytest.mark.parametrize("options", [{}, {"geometry_encoding": "geoarrow"}])
def test_a_feature_with_no_id_keeps_its_number_in_any_box(tmp_path, options):
    path = write(tmp_path / "layer.parquet", row_group_size=2, **options)
    assert read(path, SECOND_AND_THIRD).ids == ["1", "2"]
    assert read(path, (0, 0, 1, 1)).ids == []


def test_geoparquet_is_read_only_where_the_box_lies(tmp_path):
    west = np.sort(np.random.default_rng(0).uniform(10, 20, 100_000))
    houses = shapely.box(west, 50, west + 1e-4, 50.0001)
    path = write(tmp_path / "a.parquet", houses, row_group_size=2000, write_covering_bbox=True)
    reader = local_reader()
    outlines = read(path, (15, 49, 15.01, 51), reader)
    assert len(outlines.ids) == np.sum((west > 15 - 1e-4) & (west < 15.01))
    assert reader.bytes_read < path.stat().st_size / 10


@pytest.mark.parametrize("crs", [4326, 3857, 32760])
@pytest.mark.parametrize("suffix", [".gpkg", ".parquet"])
def test_a_box_may_cross_the_antimeridian(tmp_path, suffix, crs):
    houses = [shapely.box(west, -17, west + 1e-4, -16.9999) for west in (179.99, -179.99, 179)]
    outlines = read(write(tmp_path / f"a{suffix}", houses, crs), (179.9, -17.1, -179.9, -16.9))
    assert sorted(shapely.bounds(outlines.shapes)[:, 0]) == pytest.approx([179.99, 180.01])


def test_invalid_polygons_are_repaired_and_other_shapes_counted(tmp_path):
    rings = {"bow": [[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]], "open": [[0, 0], [1, 0], [1, 1]]}
    geometries = {name: {"type": "Polygon", "coordinates": [ring]} for name, ring in rings.items()}
    geometries |= {"point": {"type": "Point", "coordinates": [0, 0]}, "none": None}
    features = [{"type": "Feature", "id": id_, "geometry": g} for id_, g in geometries.items()]
    path = tmp_path / "layer.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    outlines = read(path)
    assert (outlines.ids, outlines.repaired, outlines.left_out) == (["bow", "open"], 1, 1)
    assert shapely.area(outlines.shapes).tolist() == [0.5, 0.5]
    assert shapely.is_valid(outlines.shapes).all()


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_points_a_missing_crs_and_a_broken_file_are_named(tmp_path, suffix):
    path = tmp_path / f"layer{suffix}"
    with pytest.raises(InvalidInputError, match="states no CRS"):
        read(write(path, crs=None))
    path.unlink()
    with pytest.raises(InvalidInputError, match=f"layer{suffix} holds points"):
        read(write(path, shapely.centroid(HOUSES)))
    path.write_bytes(b"no layer at all")
    with pytest.raises(InvalidInputError, match="cannot be read as"):
        read(path)


def test_of_several_layers_the_buildings_are_taken_or_the_choice_is_refused(tmp_path):
    path = write(tmp_path / "town.gpkg", HOUSES[:1], layer="parcels")
    write(path, HOUSES[:2], layer="lakes")
    with pytest.raises(InvalidInputError, match=r"several layers \(parcels, lakes\)"):
        read(path)
    assert len(read(write(path, layer="Buildings")).ids) == 5
