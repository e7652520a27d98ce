"""Rasters with no map grid of their own."""

import shutil

import numpy as np
import pytest
import rasterio.features
import rasterio.warp
from affine import Affine

from tests.pipeline import scenes
from tests.pipeline.scenes import (
    CRS,
    RESAMPLED_M,
    TRANSFORM,
    assert_finds,
    item,
    picture,
    true_roofs,
    write,
)
from worker.common.errors import InvalidInputError, OutageError


def test_the_raster_places_an_item_that_states_no_place(run, pan):
    result = run(item(bbox=None, properties={"view:sun_azimuth": None, "view:sun_elevation": None}))
    assert result.item["properties"]["view:sun_azimuth"] == pytest.approx(164.1, abs=0.3)


def test_a_world_file_or_the_item_places_a_plain_raster(run, tmp_path):
    write(tmp_path / "my pan.tif", crs=None, transform=None)
    with pytest.raises(InvalidInputError, match="no map grid, RPCs or GCPs"):
        run(item("my pan.tif"))
    stated = {"proj:epsg": 32611, "proj:transform": TRANSFORM[:6]}
    assert_finds(run(item("my%20pan.tif", properties=stated)))
    (tmp_path / "my pan.TFW").write_text("0.5\n0\n0\n-0.5\n660000.25\n3999999.75\n")
    assert_finds(run(item("my pan.tif", properties={"proj:code": "EPSG:32611"})))
    with pytest.raises(InvalidInputError, match="no CRS"):
        run(item("my pan.tif"))


@pytest.mark.parametrize(
    "placed",
    [
        {"crs": "EPSG:4326"},
        {"transform": Affine(0.5, 0, 1e12, 0, -0.5, 0)},
        {"transform": Affine(0.5, 0.5, 660_000, 0.5, 0.5, 4e6)},
        {"transform": TRANSFORM @ Affine.scale(1e-5)},
        {"crs": 'LOCAL_CS["site",UNIT["metre",1]]'},
        scenes.control_points(Affine(1, 0, 0, 0, 0, 0), CRS, (400, 400)),
    ],
)
def test_nonsense_for_georeferencing_is_refused(run, tmp_path, placed):
    write(tmp_path / "pan.tif", **placed)
    with pytest.raises(InvalidInputError) as refusal:
        run()
    assert refusal.value.reason == "no_georeference"


def test_control_points(run, tmp_path):
    transform = TRANSFORM @ Affine.rotation(10)
    write(tmp_path / "pan.tif", **scenes.control_points(transform, CRS, (400, 400)))
    assert_finds(run(), true_roofs(transform), within_m=RESAMPLED_M)


DEGREES = Affine(5.5e-6, 0, -115.222, 0, -4.5e-6, 36.131)


@pytest.mark.parametrize(
    "sidecar", [{}, {"profile": "BASELINE", "rpb": True}, {"profile": "BASELINE", "rpctxt": True}]
)
def test_rpcs_on_a_constant_height(run, tmp_path, sidecar):
    write(
        tmp_path / "pan.tif",
        **scenes.camera(DEGREES, (400, 400), height=700, columns_per_metre=0.5),
        **sidecar,
    )
    (tmp_path / "pan.tif.aux.xml").unlink(missing_ok=True)
    result = run()
    assert_finds(
        result, scenes.projected(true_roofs(DEGREES), "EPSG:4326", CRS), within_m=RESAMPLED_M
    )
    assert result.warnings == ["constant_terrain_height"]
    higher = true_roofs(DEGREES @ Affine.translation(-50, 0))
    assert_finds(
        run(terrain_height_m=800), scenes.projected(higher, "EPSG:4326", CRS), within_m=RESAMPLED_M
    )


def rpc_text(gap=": ", end="\n", case=str.upper):
    lines = []
    for name, values in LEANING["rpcs"].to_gdal().items():
        names = [f"{name}_{term}" for term in range(1, 21)] if "COEFF" in name else [name]
        for each, value in zip(names, values.split(), strict=True):
            lines.append(f"{case(each)}{gap}{float(value):+.12E}{' pixels' * ('OFF' in name)}{end}")
    return "".join(lines).encode()


def maxar_xml():
    rpcs, axes = LEANING["rpcs"].to_gdal(), ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
    fields = {"ERRBIAS": 1, "ERRRAND": 1}
    fields |= {f"{axis}OFFSET": rpcs[f"{axis}_OFF"] for axis in axes}
    fields |= {f"{axis}SCALE": rpcs[f"{axis}_SCALE"] for axis in axes}
    for name in ("LINE_NUM", "LINE_DEN", "SAMP_NUM", "SAMP_DEN"):
        tag = name.replace("_", "") + "COEF"
        fields[f"{tag}List"] = f"<{tag}>{rpcs[f'{name}_COEFF']}</{tag}>"
    image = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return f'<?xml version="1.0"?><isd><IMD/><RPB><IMAGE>{image}</IMAGE></RPB></isd>'.encode()


LEANING = scenes.camera(DEGREES, (400, 400), height=700, columns_per_metre=0.5)
RPC_FORMS = {
    "tabs": ("pan.tif", "pan_rpc.txt", rpc_text(":\t")),
    "named rpc": ("pan.tif", "pan.rpc", rpc_text()),
    "equals, lower case": ("pan.tif", "pan_RPC.TXT", rpc_text("=", case=str.lower)),
    "returns alone": ("pan.tif", "pan_rpc.txt", rpc_text(end="\r")),
    "eros": ("pan.1A.tif", "pan.rpc", rpc_text(end="\r\r\n")),
    "maxar": ("a-P2AS-1.tif", "a-P2AS-1.xml", maxar_xml()),
}


@pytest.mark.parametrize("grid", [None, DEGREES], ids=["sensor", "ortho-ready"])
@pytest.mark.parametrize("form", RPC_FORMS)
def test_the_rpc_files_that_gdal_reads(run, tmp_path, form, grid):
    name, sidecar, content = RPC_FORMS[form]
    path = write(tmp_path / name, crs=grid and "EPSG:4326", transform=grid)
    (tmp_path / sidecar).write_bytes(content)
    if form == "eros":
        (tmp_path / "pan.pass").write_text("satellite           B01\n")
    with rasterio.open(path) as file:
        assert file.rpcs
    higher = scenes.projected(true_roofs(DEGREES @ Affine.translation(-50, 0)), "EPSG:4326", CRS)
    assert_finds(run(item(name), terrain_height_m=800), higher, within_m=RESAMPLED_M)


def test_rpcs_beside_a_remote_raster(run, tmp_path, web):
    web.put("/pan.RPC", rpc_text(":\t"))
    plain = write(tmp_path / "pan.tif", crs=None, transform=None).read_bytes()
    result = run(item(web.put("/pan.tif", plain)), allowed_prefixes=(f"{web.url}/",))
    assert result.building_count == 4


@pytest.mark.parametrize("sidecar", ["pan.rpc", "pan.RPB"])
def test_damaged_rpcs_are_named_or_warned_of(run, tmp_path, sidecar):
    write(tmp_path / "pan.tif", crs=None, transform=None)
    write(tmp_path / "mapped.tif")
    (tmp_path / sidecar).write_bytes(rpc_text()[:900])
    with pytest.raises(InvalidInputError, match=f"the RPCs in {sidecar} are damaged"):
        run()
    (tmp_path / "mapped.tif").replace(tmp_path / "pan.tif")
    assert run(terrain_height_m=800).warnings == ["constant_terrain_height"]


def test_a_grid_in_degrees_that_is_square_already_is_not_resampled(samples, tmp_path):
    write(tmp_path / "pan.tif", crs="EPSG:4326", transform=Affine(4.5e-6, 0, 30.1, 0, -4.5e-6, 0.3))
    values, valid, _ = samples()
    assert np.array_equal(values[valid], picture().ravel())


def test_rpcs_on_a_dem(run, tmp_path, web):
    write(
        tmp_path / "pan.tif",
        **scenes.camera(DEGREES, (400, 400), height=700, columns_per_metre=0.5),
    )
    # The ground rises southwards by 0.2 m a row, so each row lies 0.1 columns further west.
    slope = 700 + 0.2 * np.repeat(np.arange(-190, 600, 20, dtype="float32")[:, None], 40, axis=1)
    cells = DEGREES @ Affine.translation(-200, -200) @ Affine.scale(20)
    dem = write(tmp_path / "dem.tif", slope, crs="EPSG:4326", transform=cells)
    truth = scenes.projected(true_roofs(DEGREES @ Affine(1, -0.1, 0, 0, 1, 0)), "EPSG:4326", CRS)
    for location in (str(dem), web.put("/dem.tif", dem.read_bytes())):
        result = run(dem=location, dem_heights="ellipsoid", force=True)
        assert_finds(result, truth, within_m=RESAMPLED_M)
        assert result.warnings == []
    write(dem, slope, crs="EPSG:4326", transform=Affine.translation(1, 0) @ cells)
    assert run(dem=str(dem)).warnings == ["constant_terrain_height"]
    with pytest.raises(OutageError, match="ROOFTRACE_DEM"):
        run(dem=f"{web.url}/absent.tif")


@pytest.mark.parametrize("name", ["pleiades-rpc.tif", "worldview3-rpc.ntf"])
def test_real_rpcs_are_rectified_as_gdal_does(process, samples, shared, tmp_path, name):
    path = shutil.copy(shared / "imagery/unlabelled" / name, tmp_path)
    preview = process(item(path), tile_px=2048).item["assets"]["preview"]
    theirs = np.zeros(preview["proj:shape"], np.float32)
    with rasterio.open(path) as file:
        grid = {
            "dst_crs": preview["proj:code"],
            "dst_transform": Affine(*preview["proj:transform"]),
        }
        model = {"rpcs": file.rpcs, "src_crs": "EPSG:4326", "RPC_HEIGHT": file.rpcs.height_off}
        rasterio.warp.reproject(file.read(1), theirs, resampling=1, **grid, **model)
    ours, valid, _ = samples(item(path))
    both = valid & (theirs > 0)
    assert both.sum() > 0.99 * (valid | (theirs > 0)).sum()
    assert np.corrcoef(ours[both], theirs[both])[0, 1] > 0.98


def test_rpcs_in_a_dimap_file(run, tmp_path):
    rpcs = scenes.camera(DEGREES, (400, 400))["rpcs"].to_gdal()
    terms = "".join(
        f"<{name}_{term}>{value}</{name}_{term}>"
        for name, values in rpcs.items()
        if name.endswith("COEFF")
        for term, value in enumerate(values.split(), 1)
    )
    rpcs |= {"LINE_OFF": 200.5, "SAMP_OFF": 200.5}  # DIMAP counts from 1
    scales = "".join(f"<{name}>{value}</{name}>" for name, value in rpcs.items())
    model = f"<Inverse_Model>{terms}</Inverse_Model><RFM_Validity>{scales}</RFM_Validity>"
    (tmp_path / "RPC_PHR1A_P_001.XML").write_text(
        "<Dimap_Document><Rational_Function_Model>"
        f"<Global_RFM>{model}</Global_RFM></Rational_Function_Model></Dimap_Document>"
    )
    plain = write(tmp_path / "plain.tif", crs=None, transform=None)
    path = scenes.converted(plain, tmp_path / "IMG_PHR1A_P_001_R1C1.JP2", "JP2OpenJPEG")
    truth = scenes.projected(true_roofs(DEGREES), "EPSG:4326", CRS)
    assert_finds(run(item(path)), truth, within_m=RESAMPLED_M)
