"""Every form of raster, on a scene whose buildings are known exactly."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio.features
import rasterio.warp
import shapely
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
from worker.common.errors import InvalidInputError, MissingAssetError, SkipError

LOSSLESS = {"quality": 100, "reversible": True}
FORMATS = {
    "striped": ("GTiff", {}),
    "tiled": ("GTiff", {"tiled": True, "compress": "lzw", "bigtiff": True, "endianness": "big"}),
    "cog": ("COG", {"blocksize": 128}),
    "jpeg2000": ("JP2OpenJPEG", {"codec": "JP2", **LOSSLESS}),
    "jpeg2000-tiled": ("JP2OpenJPEG", {"codec": "JP2", "blockxsize": 128, "blockysize": 128}),
    "codestream": ("JP2OpenJPEG", {"codec": "J2K", **LOSSLESS}),
    "nitf": ("NITF", {"icords": "N"}),
    "nitf-jpeg2000": ("NITF", {"icords": "N", "ic": "C8", "quality": 100}),
}
COLOURS = {"eo:bands": [{"common_name": name} for name in ("blue", "red", "nir")]}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_read_whole_or_not_at_all(run, pan, tmp_path, name):
    driver, options = FORMATS[name]
    path = scenes.converted(pan, tmp_path / "scene", driver, **options)
    whole = path.read_bytes()
    for length in (0, 12, 200, 1500, len(whole) // 2, len(whole) - 3000, len(whole) - 10):
        path.write_bytes(whole[:length])
        with pytest.raises(InvalidInputError) as refusal:
            run(item(path), threads=2)
        assert refusal.value.reason == "corrupt_raster"
    assert not (tmp_path / "out").exists()
    path.write_bytes(whole)
    # A NITF rounds its corners to the metre.
    assert_finds(
        run(item(path), threads=2, tile_px=256), within_m=0.6 if driver == "NITF" else 0.02
    )


def test_a_jpeg2000_with_a_bad_tile_fails_whatever_gdal_is_told(run, pan, tmp_path, monkeypatch):
    monkeypatch.setenv("GDAL_NUM_THREADS", "4")
    path = scenes.converted(pan, tmp_path / "a.jp2", "JP2OpenJPEG", **FORMATS["jpeg2000-tiled"][1])
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 3 // 4].ljust(len(whole), b"\0"))
    with pytest.raises(InvalidInputError, match="damaged"):
        run(item(path))


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("uint8", 1 / 6, 0),
        ("int16", 1, -20_000),
        ("uint32", 1000, 0),
        ("float32", 1e-4, 0),
        ("float64", 1, 0),
    ],
)
def test_each_kind_of_number(run, tmp_path, dtype, scale, offset):
    write(tmp_path / "pan.tif", (picture() * float(scale) + offset).astype(dtype))
    assert_finds(run())


@pytest.mark.parametrize(
    "crs",
    ["EPSG:4326", "EPSG:3857", "EPSG:32612", "EPSG:3421", "EPSG:5070", "EPSG:3413", "EPSG:4267"],
)
def test_any_crs(run, pan, tmp_path, crs):
    write(tmp_path / "other.tif", **scenes.warped(pan, crs))
    assert_finds(run(item("other.tif")), within_m=RESAMPLED_M)


@pytest.mark.parametrize(
    "change",
    [
        Affine.translation(0, 400) @ Affine.scale(1, -1),
        Affine.translation(400, 0) @ Affine.scale(-1, 1),
        Affine.permutation(),
        Affine.rotation(30),
        Affine.scale(0.9, 2.2),
        Affine.scale(0.25),
        Affine.scale(3),
    ],
    ids=["south-up", "mirrored", "transposed", "rotated", "oblong", "fine", "1.5 m"],
)
def test_any_grid(run, tmp_path, change, monkeypatch):
    monkeypatch.setattr("worker.raster.warp._LARGEST_SOURCE_PX", 300)
    write(tmp_path / "pan.tif", transform=TRANSFORM @ change)
    assert_finds(run(), true_roofs(TRANSFORM @ change), within_m=RESAMPLED_M)


def test_coarse_pixels_are_skipped_whatever_the_item_says(run, tmp_path):
    write(tmp_path / "pan.tif", transform=TRANSFORM @ Affine.scale(4.4))
    with pytest.raises(SkipError, match=r"pixels of 2\.2 m"):
        run(item(properties={"gsd": 0.5}))


def test_fine_detail_does_not_alias(samples, tmp_path):
    image = np.full((1200, 1200), 1000, np.uint16)
    image[:200], image[200:400], image[600:, ::2], image[600:, 1::2] = 500, 1500, 500, 1500
    write(tmp_path / "pan.tif", image, transform=TRANSFORM @ Affine.scale(1 / 3))
    assert np.ptp(samples().values[250:350, 50:350]) < 50


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326", "EPSG:3413"])
def test_the_sun_is_turned_to_the_grid(process, tiles, tmp_path, crs):
    """A stripe is drawn on the ground the way that shadows fall."""
    base = (-114.1, 69.0)
    tip = pyproj.Geod(ellps="WGS84").fwd(*base, 344, 60)[:2]
    (line,) = scenes.projected([shapely.LineString([base, tip])], "EPSG:4326", crs)
    (x, y), step = line.coords[0], 5e-6 if crs == "EPSG:4326" else 0.5
    transform = Affine(step, 0, x - 200 * step, 0, -step, y + 200 * step)
    stripe = rasterio.features.rasterize([line.buffer(5 * step)], (400, 400), transform=transform)
    write(
        tmp_path / "pan.tif",
        picture(roofs=[]) + stripe * np.uint16(900),
        crs=crs,
        transform=transform,
    )
    result = process()
    pixels = np.argwhere(tiles[0].grey > 0.7)
    along = np.linalg.eigh(np.cov(pixels.T))[1][:, -1]
    down, right = along * np.sign(
        along @ (pixels.mean(axis=0) - np.argwhere(tiles[0].valid).mean(axis=0))
    )
    assert tiles[0].shadow_azimuth == pytest.approx(
        np.degrees(np.arctan2(right, -down)) % 360, abs=0.5
    )
    assert abs(tiles[0].shadow_azimuth - 344) > 2
    assert result.item["properties"]["rooftrace:shadow_azimuth"] == 344


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["tagged", "black", "nan", "-9999", "mask", "mask file", "alpha", "in the item"]
)
@pytest.mark.parametrize("turn", [0, 20])
def test_nodata_in_any_form_is_not_searched(process, samples, tmp_path, monkeypatch, form, turn):
    rows, columns = np.indices((400, 400))
    valid = (columns > rows / 8) & ~((abs(rows - 120) < 30) & (abs(columns - 300) < 30))
    filler = {"black": 0, "nan": np.nan, "-9999": -9999}.get(form, 60_000)
    image = np.where(
        valid, picture().astype("float32" if form in ("nan", "-9999") else "uint16"), filler
    )
    monkeypatch.setenv("GDAL_TIFF_INTERNAL_MASK", "NO" if form == "mask file" else "YES")
    profile = {"tagged": {"nodata": filler}, "mask": {"mask": valid}, "mask file": {"mask": valid}}
    if form == "alpha":
        image, profile = np.stack([image, valid * np.uint16(65535)]), {form: {"alpha": "YES"}}
    write(
        tmp_path / "pan.tif",
        image,
        transform=TRANSFORM @ Affine.rotation(turn),
        **profile.get(form, {}),
    )
    bands = [{"nodata": filler}] if form == "in the item" else []
    stated = item(assets={"pan": {"href": "pan.tif", "raster:bands": bands}})
    result, read = process(stated), samples(stated)
    assert read.valid.sum() == pytest.approx(valid.sum(), rel=0.003)
    assert result.area_km2 == pytest.approx(valid.sum() / 4e6, rel=0.005)
    gap_km2 = (~valid).sum() / 4e6 if form == "black" else 0
    assert result.unusable_km2 == pytest.approx(gap_km2, rel=0.05)
    assert (read.values[read.valid] > 900).sum() == pytest.approx(7400, rel=0.02)
    assert (
        370
        < np.percentile(read.values[read.valid], 1)
        < np.percentile(read.values[read.valid], 90)
        < 440
    )


def test_a_black_shadow_is_not_a_collar(process, tiles, tmp_path):
    image = picture()
    image[30:50, 40:140] = 0
    write(tmp_path / "pan.tif", image)
    process()
    assert tiles[0].valid.all()


def test_a_scene_with_no_imagery_has_a_result(run, tmp_path):
    write(tmp_path / "pan.tif", picture() * 0)
    result = run()
    assert (scenes.features(result), result.warnings, result.area_km2) == (
        [],
        ["no_valid_pixels"],
        0,
    )


def cut_in_four(folder, image, transform, crs):
    assets = {}
    for row, rows in enumerate((slice(0, 200), slice(200, None)), 1):
        for column, columns in enumerate((slice(0, 201), slice(201, None)), 1):
            moved = transform @ Affine.translation(columns.start, rows.start)
            path = write(
                folder / f"{row}{column}.tif", image[rows, columns], crs=crs, transform=moved
            )
            assets[f"pan_R{row}C{column}"] = {"href": str(path)}
    return assets


@pytest.mark.parametrize("turn", [0, 25])
def test_a_mosaic_has_no_seam_and_never_a_hole(run, tmp_path, turn):
    transform = TRANSFORM @ Affine.rotation(turn)
    mosaic = item(assets=cut_in_four(tmp_path, picture(), transform, CRS))
    result = run(mosaic, threads=2, tile_px=256)
    assert_finds(result, true_roofs(transform), within_m=RESAMPLED_M if turn else 0.02)
    assert not any(shape.interiors for shape in scenes.shapes(result))
    (tmp_path / "22.tif").unlink()
    with pytest.raises(MissingAssetError):
        run(mosaic)


def test_tiles_that_lie_worlds_apart_are_refused(run, pan, tmp_path):
    write(tmp_path / "far.tif", transform=Affine.translation(3e5, 3e6) @ TRANSFORM)
    with pytest.raises(InvalidInputError, match="too much ground"):
        run(item(assets={"pan_R1C1": {"href": "pan.tif"}, "pan_R1C2": {"href": "far.tif"}}))


def test_the_pan_band_of_several(run, tmp_path):
    write(tmp_path / "all.tif", np.stack([picture(roofs=[]), picture(), picture(roofs=[])]))
    bands = [{"common_name": name} for name in ("red", "pan", "nir")]
    assert_finds(run(item(assets={"data": {"href": "all.tif", "eo:bands": bands}})))
    write(tmp_path / "pan.tif")
    assert_finds(run(item(assets={"data": {"href": "pan.tif", "eo:bands": bands}})))


def test_grey_from_colour(run, tmp_path):
    planes = [
        picture(roofs=scenes.ROOFS[:2]),
        picture(roofs=scenes.ROOFS[2:]),
        picture(roofs=[(0, 0, 30, 30)]),
    ]
    write(tmp_path / "ms.tif", np.stack(planes))
    result = run(item(assets={"ms": {"href": "ms.tif"} | COLOURS}), grey_from_colour=True)
    assert_finds(result)
    assert result.warnings == ["grey_from_colour"]


def test_red_and_near_infrared_reach_a_method_that_reads_them(process, tiles, pan, tmp_path):
    planes = np.stack([np.full((100, 100), value, np.uint16) for value in (100, 200, 900)])
    planes[1, 50:] = 300
    colour = write(tmp_path / "ms.tif", planes, transform=TRANSFORM @ Affine.scale(4))
    both = item(assets={"pan": {"href": "pan.tif"}, "ms": {"href": "ms.tif"} | COLOURS})
    assert process(both).warnings == []
    assert tiles[0].red[[190, 210], 200] == pytest.approx([200, 300])
    assert tiles[0].near_infrared == pytest.approx(900)
    colour.unlink()
    assert process(both).warnings == ["colour_unavailable"]
    assert tiles[-1].red is None


def test_a_method_that_needs_a_sun_skips_a_scene_without(process, pan, monkeypatch):
    monkeypatch.setattr(
        "worker.inputs.stac.metadata.METHODS", {"igv": replace(scenes.BRIGHT, needs_sun=True)}
    )
    with pytest.raises(SkipError, match="needs the sun"):
        process(item(properties={"view:sun_azimuth": None, "datetime": "2015-10-22"}))


def test_jobs_can_run_outside_the_main_thread(run, pan):
    with ThreadPoolExecutor(1) as pool:
        assert_finds(pool.submit(run, threads=2, tile_px=256).result())


@pytest.mark.slow
def test_a_new_process_does_not_deadlock_on_its_first_tiles(pan, tmp_path):
    command = [sys.executable, "-c", "from worker.cli import main; main()", "detect", pan]
    variables = {"ROOFTRACE_THREADS": "4", "ROOFTRACE_TILE_PX": "256", "GDAL_NUM_THREADS": "4"}
    printed = subprocess.check_output(
        [*command, "--out", tmp_path], env=os.environ | variables, timeout=300
    )
    assert json.loads(printed)["properties"]["rooftrace:area_km2"] == 0.04
