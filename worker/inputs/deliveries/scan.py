"""The scenes among a folder's files: vendors' products, plain rasters, and those of its zips."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from worker.common.errors import RooftraceError, SkipError
from worker.inputs.deliveries import names
from worker.inputs.deliveries.folder import MOST_FILES, Folder
from worker.inputs.deliveries.product import Product
from worker.inputs.deliveries.vendors import products_in
from worker.inputs.stac.source import Source, bare_raster, made_up
from worker.storage import Entry, Reader, hrefs
from worker.storage.blob import is_lasting


@dataclass(frozen=True)
class Found:
    href: str
    """The scene's metadata file, its first tile or its zip."""
    entry: Source | RooftraceError


def scenes_among(files: list[Entry], reader: Reader) -> list[Found]:
    """`files` are those of whole folders. Only a fault that may pass is raised."""
    found: list[Found] = []
    products: list[Product] = []
    for group in _by_folder(each.href for each in files):
        folder = Folder(reader, group[0], group)
        outcomes = dict(products_in(folder, filter(names.is_metadata, folder.names)))
        products += [each for each in outcomes.values() if isinstance(each, Product)]
        faults = {name: each for name, each in outcomes.items() if not isinstance(each, Product)}
        found += [Found(folder.href(name), fault) for name, fault in faults.items()]
        found += _plain_scenes(folder, outcomes)
        for name in filter(names.is_zip, folder.names):
            found += scenes_in_zip(folder.href(name), reader)
    tiles = {tile.href for product in products for tile in product.tiles}
    found = [each for each in found if each.href not in tiles]
    return sorted([*found, *_wanted(products)], key=lambda each: each.href)


def scenes_in_zip(href: str, reader: Reader) -> list[Found]:
    try:
        files = reader.listing(hrefs.inside(href), limit=MOST_FILES)
    except RooftraceError as error:
        if not is_lasting(error):
            raise
        return [Found(href, error)]
    return scenes_among(files, reader)


def mosaic_of(tiles: list[str]) -> Source:
    """Plain rasters whose names differ only in their row and column."""
    if len(tiles) == 1:
        return bare_raster(tiles[0])
    name = names.stem(names.untiled(hrefs.name(hrefs.shown(tiles[0])))).strip("-_ ")
    assets = {f"pan_{number:03}": {"href": href} for number, href in enumerate(tiles, 1)}
    return made_up("mosaic" if name.startswith(".") else name, assets)


def _by_folder(files: Iterable[str]) -> list[list[str]]:
    folders = defaultdict(list)
    for href in files:
        folders[hrefs.beside(href, "")].append(href)
    return list(folders.values())


def _plain_scenes(folder: Folder, products: dict[str, Product | RooftraceError]) -> Iterator[Found]:
    """The tiles of a product whose metadata is damaged must not pass for plain rasters."""
    if folder.href("_").split("/")[-2] in names.ANNEXES:
        return
    damaged = [name for name, each in products.items() if not isinstance(each, Product)]
    taken = {t.href for each in products.values() if isinstance(each, Product) for t in each.tiles}
    mosaics = defaultdict(list)
    for name in filter(names.is_scene, folder.names):
        href, whole = folder.href(name), names.untiled(name)
        if href not in taken and not any(names.are_related(name, each) for each in damaged):
            mosaics[whole, whole == name].append(href)
    yield from (Found(tiles[0], mosaic_of(tiles)) for tiles in mosaics.values())


def _wanted(products: list[Product]) -> Iterator[Found]:
    """A bundle's colour is passed over, since its PAN shows the same buildings."""
    pans = [each for each in products if each.kind == "pan"]
    for product in products:
        if product.kind != "pan" and any(map(product.is_taken_with, pans)):
            continue
        if product.kind == "multispectral":
            detail = f"{hrefs.shown(product.href)} is a multispectral product, with no PAN band"
            yield Found(product.href, SkipError("no_pan_asset", detail))
        else:
            yield Found(product.href, product.source())
