"""The vendors' own metadata from ../shared, with a small raster beside it in each one's format."""

import re
import shutil

import rasterio
from affine import Affine

from tests.deliveries.orders import UNPLACED
from tests.pipeline import scenes

_GRIDS = {
    "maxar-ortho": ("EPSG:32633", Affine(0.5, 0, 516219.5, 0, -0.5, 6507230), 4),
    "maxar-ortho-ready": ("EPSG:4326", Affine(4.5e-6, 0, -0.388296, 0, -4.5e-6, 45.700002), 3),
    "pleiades-ortho": ("EPSG:32632", Affine(0.5, 0, 220126.25, 0, -0.5, 10756.25), 1),
    "pleiades-neo": ("EPSG:32622", Affine(0.3, 0, 294324, 0, -0.3, 589620), 1),
}


def grid(name):
    return _GRIDS[name][:2]


def pixels(shared):
    with rasterio.open(shared / "imagery/eval/atlanta-0/pan.tif") as file:
        return file.read(1, window=((0, 360), (0, 360)))


def delivery(shared, name, folder, image):
    folder.mkdir()
    for file in (shared / "stac/deliveries" / name).iterdir():
        text = file.read_text().replace('ncols="30720" nrows="30720"', 'ncols="180" nrows="120"')
        (folder / file.name).write_text(text)
    said = "".join(file.read_text() for file in folder.iterdir())
    tiles = set(re.findall(r'(?:filename = "|<FILENAME>|DATA_FILE_PATH href=")([^"<]+)', said))
    for tile in tiles:
        _write(folder / tile, name, image, is_split=len(tiles) > 1)
    return folder


def _write(path, name, image, *, is_split):
    crs, transform, bands = _GRIDS.get(name, (None, None, 1))
    if is_split:
        row, column = (int(each) - 1 for each in re.search(r"R(\d)C(\d)", path.name).groups())
        image = image[row * 120 : (row + 1) * 120, column * 180 : (column + 1) * 180]
        transform @= Affine.translation(column * 180, row * 120)
    placed = {"crs": crs, "transform": transform} if crs else UNPLACED
    plain = scenes.write(path.with_name("plain"), image[None].repeat(bands, axis=0), **placed)
    if driver := {".NTF": "NITF", ".JP2": "JP2OpenJPEG"}.get(path.suffix):
        scenes.converted(plain, path, driver)
        plain.unlink()
    else:
        shutil.move(plain, path)
