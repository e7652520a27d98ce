"""The forms in which an order arrives, and the ways to name it."""

import shutil

import pytest

from detector.types import Sun
from tests.deliveries import orders
from tests.deliveries.orders import AIRBUS, MAXAR, UNPLACED, airbus, edit, maxar, zipped
from tests.pipeline.scenes import as_bytes, assert_finds, item, write

each_vendor = pytest.mark.parametrize("vendor", [maxar, airbus])


def ids(outcome):
    assert outcome.code == 0, outcome.said
    return [line["id"] for line in outcome.lines]


def assert_whole(result):
    assert_finds(result)
    assert result.stated["datetime"].startswith("2015-10-22T18:36:56.2")
    assert (result.stated["view:sun_azimuth"], result.warnings) == (164.2, [])


@each_vendor
def test_tiles_are_one_mosaic_in_a_folder_and_in_a_zip(detect, tmp_path, vendor):
    vendor(tmp_path / "my order #1/012345/PAN", split=2)
    assert_whole(detect("my order #1"))
    assert_whole(detect(zipped(tmp_path / "my order #1").as_uri()))


@each_vendor
def test_the_metadata_places_tiles_that_have_no_grid(detect, tmp_path, vendor):
    assert_whole(detect(vendor(tmp_path / "order", split=2, **UNPLACED)))


@pytest.mark.parametrize("files", [("XML",), ("IMD",), ("IMD", "TIL"), ("IMD", "XML")])
@pytest.mark.parametrize("split", [1, 2])
def test_any_of_maxars_files_will_do(detect, tmp_path, files, split):
    assert_whole(detect(maxar(tmp_path / "order", files=files, split=split)))


@each_vendor
def test_any_one_file_names_the_delivery(rooftrace, tmp_path, vendor):
    order = tmp_path / "order"
    vendor(order / "PAN", split=2)
    others = ["012_README.TXT", "VOL_PHR.XML", "GIS_FILES/012_SHAPE.shp", "PAN/LINEAGE/A_DIM.XML"]
    for name in [*others, f"PAN/{MAXAR}-BROWSE.JPG", "PAN/LICENSE.TXT"]:
        (order / name).parent.mkdir(exist_ok=True)
        (order / name).write_text("<Dimap_Document/>")
    for file in (each for each in order.rglob("*") if each.is_file()):
        (said,) = rooftrace("inspect", file).lines
        assert (said["verdict"], len(said["assets"])) == ("process", 4), file
        assert said["sun_azimuth"] == 164.2


def test_naming_every_file_gives_one_result(detect, tmp_path):
    assert_whole(detect(*maxar(tmp_path / "order", split=2).iterdir()))


def test_a_file_names_only_its_own_product(rooftrace, tmp_path):
    maxar(tmp_path / "flat")
    maxar(tmp_path / "flat", name=f"{MAXAR}0")
    airbus(tmp_path / "flat")
    write(tmp_path / "flat/other.tif")
    assert ids(rooftrace("inspect", "flat")) == [MAXAR, f"{MAXAR}0", AIRBUS, "other"]
    for name in (f"{MAXAR}0.TIL", f"{MAXAR}.TIF", "other.tif"):
        assert ids(rooftrace("inspect", f"flat/{name}")) == [name[:-4]]


def test_files_that_were_renamed_converted_or_saved_again(detect, tmp_path):
    order = maxar(tmp_path / "order", files=("IMD", "TIL"))
    edit(order / f"{MAXAR}.TIL", ".TIF", ".NTF")
    imd = order / f"{MAXAR}.IMD"
    imd.write_text(imd.read_text().replace("mean", ""), "utf-16", newline="\r\n")
    for file in list(order.iterdir()):
        file.rename(file.with_name(file.name.lower()))
    (order / f"._{MAXAR}.IMD").write_bytes(b"\0\5\x16\7")
    assert_whole(detect(order))
    other = maxar(tmp_path / "other", files=("XML",))
    (other / f"{MAXAR}.XML").rename(other / "scene.XML")
    assert_whole(detect(other / f"{MAXAR}.TIF"))


def test_a_bundles_colour_is_passed_over_and_alone_it_is_a_skip(rooftrace, tmp_path):
    maxar(tmp_path / "order/PAN")
    maxar(tmp_path / "order/MUL", name=MAXAR.replace("-P2", "-M2"), band="BGRN")
    airbus(tmp_path / "order/IMG_P")
    airbus(tmp_path / "order/IMG_MS", name=AIRBUS.replace("_P_", "_MS_"), spectral="MS")
    (tmp_path / "order/IMG_P/MASKS").mkdir()
    write(tmp_path / "order/IMG_P/MASKS/CLD.tif")
    assert ids(rooftrace("inspect", "order", grey_from_colour=True)) == [AIRBUS, MAXAR]
    alone = rooftrace("detect", "order/MUL")
    assert (alone.code, "multispectral product" in alone.said) == (3, True)


def test_a_deliverys_fields_are_its_own_whatever_is_set_for_items(detect, rooftrace, tmp_path):
    order = maxar(tmp_path / "order")
    stated = detect(order, asset_key="B8", view_azimuth="from_satellite").stated
    assert (stated["view:azimuth"], stated["view:incidence_angle"]) == (90, 13.9)
    assert stated["platform"] == "worldview-3"
    assert rooftrace("inspect", order, max_cloud_cover=12).lines[0]["reason"] == "too_cloudy"
    assert detect(order, "--sun-azimuth", 170).stated["view:sun_azimuth"] == 170


def test_plain_rasters_are_one_scene_each_with_tiles_joined(rooftrace, detect, tmp_path):
    orders.write_tiles(tmp_path / "plain/deep", lambda r, c: f"town_R{r}C{c}.tif", split=2)
    for name in ("a.tif", "b.TIFF", "a_udm2.tif"):
        write(tmp_path / "plain" / name)
    (tmp_path / "plain/notes.xml").write_text("<notes/>")
    assert ids(rooftrace("inspect", "plain")) == ["a", "b", "town"]
    assert_finds(detect("plain/deep"))
    assert ids(rooftrace("inspect", "plain/deep/town_R1C2.tif")) == ["town_R1C2"]


def test_an_item_in_a_folder_speaks_for_its_raster(detect, tmp_path, pan):
    (tmp_path / "item.json").write_bytes(as_bytes(item()))
    (tmp_path / "other.json").write_text("[1, 2")
    for _ in range(2):  # the second time, the first result lies in the folder too
        assert detect(".").stated["rooftrace:source_id"] == "scene"


def test_a_folder_or_zip_with_no_imagery_says_so(rooftrace, tmp_path):
    (tmp_path / "papers").mkdir()
    (tmp_path / "papers/a.txt").write_text("a")
    for named in ("papers", zipped(tmp_path / "papers")):
        outcome = rooftrace("detect", named)
        assert (outcome.code, "holds no Item, Maxar or DIMAP" in outcome.said) == (3, True)


@pytest.mark.parametrize("fault", ["missing tile", "damaged metadata"])
def test_a_named_tile_of_a_broken_order_is_searched_alone_as_in_release_1(
    rooftrace, tmp_path, fault
):
    order = maxar(tmp_path / "order", split=2, files=("IMD", "TIL"))
    if fault == "missing tile":
        next(order.glob("*R2C1*")).unlink()
    else:
        next(order.glob("*.IMD")).write_text("BEGIN_GROUP = ")
    outcome = rooftrace("detect", next(order.glob("*R1C1*")))
    assert (outcome.code, len(outcome.lines)) == (0, 1), outcome.said
    assert "warning: it is searched alone" in outcome.said


@each_vendor
def test_a_missing_tile_fails_the_scene(rooftrace, tmp_path, vendor):
    next(vendor(tmp_path / "order", split=2).glob("*R2C1*")).unlink()
    outcome = rooftrace("detect", "order")
    assert (outcome.code, outcome.lines) == (1, [])
    assert "(missing_asset)" in outcome.said
    assert "R2C1" in rooftrace("inspect", "order").lines[0]["detail"]


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (f"DIM_{AIRBUS}.XML", "</Dimap_Document>", "", "is damaged"),
        (f"DIM_{AIRBUS}.XML", "?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', "DOCTYPE"),
        (f"DIM_{AIRBUS}.XML", "2015-10-22", "22/10", "`datetime`"),
        (f"RPC_{AIRBUS}.XML", "LAT_OFF", "LAT", "lack a sound LAT_OFF"),
        (f"{MAXAR}.IMD", "bandId", "", "describes no product"),
        (f"{MAXAR}.TIL", "numTiles = 1", "numTiles = 2", "fewer tiles"),
        (f"{MAXAR}.RPB", "(\n\t1.0,", "(", "DEN_COEFF"),
    ],
)
def test_damaged_metadata_fails_its_own_product_alone(rooftrace, tmp_path, file, old, new, words):
    maxar(tmp_path / "order", level="sensor")
    edit(airbus(tmp_path / "order", level="SENSOR") / file, old, new)
    outcome = rooftrace("inspect", "order")
    assert (outcome.code, len(outcome.lines)) == (1, 1)
    assert words in outcome.said


@pytest.mark.parametrize(
    "name",
    ["../pan.tif", "a/../../pan.tif", "..\\pan.tif", "%2e%2e/pan.tif", "{pan}", "file://{pan}"],
)
@pytest.mark.parametrize("vendor", [maxar, airbus])
def test_no_name_in_the_metadata_leads_outside(rooftrace, tmp_path, pan, vendor, name):
    order = vendor(tmp_path / "order")
    (tile,), (listing,) = order.glob("*.TIF"), [*order.glob("*.TIL"), *order.glob("DIM_*")]
    edit(listing, tile.name, name.format(pan=pan))
    outcome = rooftrace("detect", "order")
    assert (outcome.code, outcome.lines) == (1, [])
    assert "outside its delivery" in outcome.said


def test_a_folder_has_a_limit_and_widens_the_prefixes_by_itself_alone(
    rooftrace, tmp_path, pan, monkeypatch
):
    shutil.copy(pan, maxar(tmp_path / "order") / "own.tif")
    (tmp_path / "order/link.tif").symlink_to(pan)
    verdicts = rooftrace("inspect", "order", allowed_prefixes="s3://").lines
    assert [each["reason"] for each in verdicts] == [None, "href_not_allowed", None]
    monkeypatch.setattr("worker.inputs.deliveries.lookup.MOST_FILES", 3)
    assert "over 3 files: `rooftrace replay`" in rooftrace("detect", "order").said


def test_the_picture_does_not_overrule_a_vendors_sun(detect, tmp_path, monkeypatch):
    monkeypatch.setattr("worker.pipeline.scenes.sun_from_picture", lambda *_: Sun(azimuth=90))
    order = maxar(tmp_path / "order", files=("IMD",))
    assert detect(order).stated["rooftrace:sun_source"] == "metadata"
    edit(order / f"{MAXAR}.IMD", "164.2", "344.2")  # which the time of day belies
    assert detect(order).stated["rooftrace:sun_source"] == "picture"
