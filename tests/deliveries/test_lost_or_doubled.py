"""Each acquisition of a folder or a zip is searched once and whole, or refused with the cause."""

import gzip
import os
import zipfile

import pytest
from affine import Affine

from tests.deliveries.orders import AIRBUS, MAXAR, airbus, edit, maxar, zipped
from tests.deliveries.test_orders import assert_whole, ids
from tests.pipeline import scenes
from tests.pipeline.scenes import as_bytes, assert_finds, item, write
from worker.inputs.deliveries import names

ELSEWHERE = Affine.translation(5000, 0) @ scenes.TRANSFORM
NEO = "PNEO3_202111151358313_PMS-FS_ORT_PWOI_000071864_1_1_F_1"


def rasters(folder, *stems, **how):
    folder.mkdir(exist_ok=True)
    return [write(folder / f"{stem}.tif", **how) for stem in stems]


@pytest.mark.parametrize(
    ("pattern", "searched", "others"),
    [
        ("K3_20200101010101_00001_L1G_{}", "PG", ["PB", "PR", "PN"]),
        ("K3A_20200101010101_00001_L1G_{}", "P", ["B", "G", "R", "N"]),
        ("20200101_010101_ssc1_u0001_{}", "panchromatic", ["panchromatic_dn", "analytic", "dn"]),
        ("town-{}-2020", "green", ["red", "blue", "nir"]),
        ("town_{}", "B1", ["B2", "B3"]),
        (f"IMG_{NEO}_{{}}_R1C1", "RGB", ["NED"]),
        ("20230101_101010_SN20_L1_MS_{}_0", "TOA", ["cloud"]),
    ],
)
def test_one_band_of_an_acquisition_is_searched(rooftrace, tmp_path, pattern, searched, others):
    files = rasters(tmp_path / "order", *map(pattern.format, [*others, searched]))
    for named in ("order", zipped(tmp_path / "order")):
        assert ids(rooftrace("inspect", named)) == [pattern.format(searched)]
    outcome = rooftrace("detect", *files)
    assert (len(ids(outcome)), outcome.said.count("passed over")) == (1, len(others))


@pytest.mark.parametrize("how", [{}, {"BIGTIFF": "YES"}, {"ENDIANNESS": "BIG"}])
def test_the_finest_band_is_searched(rooftrace, tmp_path, how):
    coarse, grid = scenes.picture()[::4, ::4], scenes.TRANSFORM @ Affine.scale(4)
    (tmp_path / "order").mkdir()
    write(tmp_path / "order/town_B1.tif", coarse, transform=grid, **how)
    write(tmp_path / "order/town_B8.tif", **how)
    assert ids(rooftrace("inspect", "order")) == ["town_B8"]


def test_other_ground_and_other_passes_are_not_taken_for_bands(rooftrace, tmp_path):
    here = ["sheet_B1", "red_river", "K3_PG", "pass", "pass_a", "pass_b", "2019_pan", "2020_pan"]
    here += ["month_m01", "month_m02"]
    there = ["sheet_B2", "green_river", "K3_PB"]
    rasters(tmp_path / "order", *here)
    rasters(tmp_path / "order", *there, transform=ELSEWHERE)
    unplaced = ["map_B1", "map_B2"]
    rasters(tmp_path / "order", *unplaced, crs=None, transform=None)
    assert sorted(ids(rooftrace("inspect", "order"))) == sorted(here + there + unplaced)


def test_naming_the_tiles_of_one_band_loses_none(rooftrace, tmp_path):
    files = rasters(tmp_path / "order", "K3_PG_R1C1", "K3_PG_R1C2", crs=None, transform=None)
    assert "passed over" not in rooftrace("detect", *files).said


def test_a_cloud_mask_is_no_scene_but_a_town_of_that_name_is(rooftrace, tmp_path):
    kept = ["ST_CLOUD_2020", "a_CLOUD_FREE", "red_cloud_2020"]
    rasters(tmp_path / "order", "20230101_101010_SN20_L1_MS_CLOUD_0", "b_cloudmask", *kept)
    assert ids(rooftrace("inspect", "order")) == kept


def test_pleiades_neos_second_set_of_colours_belongs_to_its_product(rooftrace, tmp_path):
    order = airbus(tmp_path / "order", name=NEO, spectral="PMS-FS", mission="PNEO")
    (second,) = rasters(order, f"IMG_{NEO}_NED_R1C1")
    files = (
        f'<Data_Files><Data_File><DATA_FILE_PATH href="{second.name}"/></Data_File></Data_Files>'
    )
    edit(order / f"DIM_{NEO}.XML", "<Data_Access>", f"<Data_Access>{files}")
    for named in (order, second):
        assert ids(rooftrace("inspect", named, grey_from_colour=True)) == [NEO]


@pytest.mark.parametrize("til", [None, b"", bytes(512)])
@pytest.mark.parametrize(
    ("gone", "said"),
    [("R2C2", "R2C2"), ("R1C1", "R1C1"), ("R2C?", "from R2C1"), ("R?C2", "from R1C2")],
)
def test_a_missing_tile_is_noticed_without_a_til(rooftrace, tmp_path, til, gone, said):
    order = sized_order(tmp_path)
    if til is not None:
        (order / f"{MAXAR}.TIL").write_bytes(til)
    assert ids(rooftrace("inspect", order)) == [MAXAR]
    for tile in order.glob(f"*{gone}*"):
        tile.unlink()
    outcome = rooftrace("detect", order)
    assert (outcome.code, outcome.lines) == (1, [])
    assert "(missing_asset)" in outcome.said
    assert said in outcome.said


@pytest.mark.parametrize(("driver", "suffix"), [("NITF", ".NTF"), ("JP2OpenJPEG", ".JP2")])
def test_so_is_a_missing_row_in_the_other_formats(rooftrace, tmp_path, driver, suffix):
    order = sized_order(tmp_path)
    for tile in list(order.glob("*.TIF")):
        scenes.converted(tile, tile.with_suffix(suffix), driver)
        tile.unlink()
    assert ids(rooftrace("inspect", order)) == [MAXAR]
    for tile in order.glob("*R2C?*"):
        tile.unlink()
    assert "lacks the tiles from R2C1" in rooftrace("inspect", order).said


def sized_order(tmp_path):
    order = maxar(tmp_path / "order", split=2, files=("IMD",))
    edit(order / f"{MAXAR}.IMD", "\tbandId", "numRows = 400;\nnumColumns = 400;\nbandId")
    return order


@pytest.mark.parametrize(
    "content", [b"", b"\r\n", bytes(5000), b'<?xml version="1.0"?>\n'], ids=len
)
@pytest.mark.parametrize(
    ("vendor", "how", "name"),
    [
        (maxar, {"files": ("XML",)}, f"{MAXAR}.XML"),
        (maxar, {"files": ("IMD", "RPB"), "level": "ortho_ready"}, f"{MAXAR}.RPB"),
        (airbus, {}, f"DIM_{AIRBUS}.XML"),
        (airbus, {"level": "PROJECTED"}, f"RPC_{AIRBUS}.XML"),
    ],
)
def test_empty_metadata_fails_its_product(rooftrace, tmp_path, vendor, how, name, content):
    (vendor(tmp_path / "order", **how) / name).write_bytes(content)
    outcome = rooftrace("inspect", "order")
    assert (outcome.code, outcome.lines) == (1, [])
    assert f"{name} is damaged: it is empty" in outcome.said


def test_an_empty_file_that_nothing_needs_is_passed_over(detect, tmp_path):
    order = maxar(tmp_path / "order")
    for name in ("notes.xml", f"{MAXAR}.XML"):
        (order / name).write_bytes(b"")
    assert_whole(detect(order))


@pytest.mark.parametrize(("name", "pack"), [("item.json", bytes), ("a.json.gz", gzip.compress)])
def test_an_item_in_a_zip_speaks_for_its_raster(detect, tmp_path, pan, name, pack):
    (tmp_path / "orders").mkdir()
    with zipfile.ZipFile(tmp_path / "orders/order.zip", "w") as archive:
        archive.write(pan, "data/pan.tif")
        archive.writestr(f"stac/{name}", pack(as_bytes(item("../data/pan.tif"))))
    for named in ("orders/order.zip", "orders"):
        result = detect(named)
        assert_finds(result)
        assert (result.stated["rooftrace:source_id"], result.warnings) == ("scene", [])


@pytest.mark.parametrize("newline", ["\r", "\r\n"])
def test_maxars_files_may_have_any_line_ends(detect, tmp_path, newline):
    order = maxar(tmp_path / "order", split=2, files=("IMD", "TIL"))
    for file in (order / f"{MAXAR}.IMD", order / f"{MAXAR}.TIL"):
        file.write_text(file.read_text(), newline=newline)
    assert_whole(detect(order))


def test_maxars_xml_may_be_utf_16(detect, tmp_path):
    file = maxar(tmp_path / "order", files=("XML",)) / f"{MAXAR}.XML"
    file.write_text(file.read_text(), "utf-16")
    assert_whole(detect("order"))


def test_dimap_1_has_plain_rasters_whatever_its_name(rooftrace, tmp_path):
    (raster,) = rasters(tmp_path / "order", "SAT_PAN_0001")
    (tmp_path / "order/DIM_SAT_PAN_0001_Meta.xml").write_text(
        '<Dimap_Document><METADATA_FORMAT version="1.1">DIMAP</METADATA_FORMAT><Data_Access>'
        f'<Data_File><DATA_FILE_PATH href="{raster.name}"/></Data_File></Data_Access>'
        "</Dimap_Document>"
    )
    assert ids(rooftrace("inspect", "order")) == ["SAT_PAN_0001"]


@pytest.mark.parametrize(("part", "field"), [("IMD", "\na=1;"), ("XML", "<a/>")])
def test_metadata_of_endless_fields_is_refused(rooftrace, tmp_path, part, field):
    file = maxar(tmp_path / "order", files=(part,)) / f"{MAXAR}.{part}"
    end = "END;" if part == "IMD" else "</isd>"
    edit(file, end, field * 300_000 + end)
    assert "has over 250,000 fields" in rooftrace("inspect", "order").said


def test_the_work_on_a_folder_grows_as_its_products_do(rooftrace, tmp_path, monkeypatch):
    one, calls, counts = maxar(tmp_path / "one", files=("IMD",)), [], []
    untiled = names.untiled
    monkeypatch.setattr(names, "untiled", lambda name: calls.append(name) or untiled(name))
    for products in (20, 80):
        (folder := tmp_path / str(products)).mkdir()
        for number in range(products):
            for file in one.iterdir():
                os.link(file, folder / f"{number}-{file.name}")
            os.link(one / f"{MAXAR}.TIF", folder / f"plain{number}.tif")
            (folder / f"broken{number}.IMD").write_text("a = 1;")
        calls.clear()
        assert len(rooftrace("inspect", folder).lines) == 2 * products
        counts.append(len(calls))
    assert 0 < counts[1] <= 4 * counts[0]
