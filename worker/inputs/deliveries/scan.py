"""Finds the scenes among a folder's files: Items, products, plain rasters, and those of zips."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta

from worker.common.errors import RooftraceError, SkipError
from worker.common.fields import listed
from worker.inputs.deliveries import dimap, maxar, names
from worker.inputs.deliveries.bands import repeated_bands
from worker.inputs.deliveries.documents import damaged, is_blank
from worker.inputs.deliveries.folder import MOST_FILES, DeliveryFolder
from worker.inputs.deliveries.product import Product
from worker.inputs.stac import decode
from worker.inputs.stac.extent import read_when
from worker.inputs.stac.source import Source, SourceOrError, bare_raster, synthetic_item
from worker.inputs.stac.unwrap import is_stac, unwrap
from worker.storage import Entry, Reader, hrefs
from worker.storage.blob import is_lasting

_LARGEST_ITEM_BYTES = 2**22
_ITEMS_NAME = re.compile(r"(?i)\.((geo|nd)?json|jsonl)(\.gz)?$")
_OUR_OWN = re.compile(rb"rooftrace:(format|changes)_version")
_ONE_PASS = timedelta(seconds=10)


@dataclass(frozen=True)
class Found:
    """A scene or its error, with where it was found."""

    href: str
    """The scene's metadata file, its first tile or its zip."""
    entry: SourceOrError


def scenes_among(files: list[Entry], reader: Reader) -> list[Found]:
    """Lists the scenes in the files of whole folders. Only a transient error is raised."""
    found: list[Found] = []
    products: list[Product] = []
    for group in _by_folder(each.href for each in files):
        folder = DeliveryFolder(reader, group[0], group)
        outcomes = products_in(folder, filter(names.is_metadata, folder.names))
        products += [each for each in outcomes.values() if isinstance(each, Product)]
        faults = {name: each for name, each in outcomes.items() if not isinstance(each, Product)}
        found += [Found(folder.href(name), fault) for name, fault in faults.items()]
        found += _plain_scenes(folder, outcomes)
        for name in filter(names.is_zip, folder.names):
            found += scenes_in_zip(folder.href(name), reader)
    tiles = {href for product in products for href in product.files}
    found = [each for each in found if each.href not in tiles]
    return sorted([*found, *_wanted(products)], key=lambda each: each.href)


def scenes_in_zip(href: str, reader: Reader) -> list[Found]:
    try:
        files = reader.listing(hrefs.inside(href), limit=MOST_FILES)
    except RooftraceError as error:
        return [Found(href, _lasting(error))]
    return items_and_scenes(files, reader)


def items_and_scenes(files: list[Entry], reader: Reader) -> list[Found]:
    """Lists the Items among the files, and then the imagery that no Item names."""
    items = [Found(file.href, each) for file in files for each in _items_in(file, reader)]
    named = set().union(*map(_assets, items))
    return [*items, *(each for each in scenes_among(files, reader) if not _assets(each) & named)]


def products_in(
    folder: DeliveryFolder, candidates: Iterable[str]
) -> dict[str, Product | RooftraceError]:
    """Reads the product, or the error, of each metadata file. An IMD and its XML count once."""
    found: dict[str, Product | RooftraceError] = {}
    stems = set()
    for name in sorted(candidates, key=str.lower):
        if (stem := names.stem(name).lower()) in stems:
            continue
        try:
            if not (product := _read_product(folder, name)):
                continue
            read_when(product.properties)  # raises for a bad time
            found[name] = product
        except RooftraceError as error:
            found[name] = _lasting(error)
        stems.add(stem)
    return found


def mosaic_of(tiles: list[str]) -> Source:
    """Makes one scene of plain rasters whose names differ only in their row and column."""
    if len(tiles) == 1:
        return bare_raster(tiles[0])
    name = names.stem(names.untiled(hrefs.name(hrefs.shown(tiles[0])))).strip("-_ ")
    assets = {f"pan_{number:03}": {"href": href} for number, href in enumerate(tiles, 1)}
    return synthetic_item("mosaic" if name.startswith(".") else name, assets)


def _lasting(error: RooftraceError) -> RooftraceError:
    """Returns an error that another try would meet again, and raises any other."""
    if not is_lasting(error):
        raise error
    return error


def _assets(found: Found) -> set[str]:
    assets = found.entry.assets.values() if isinstance(found.entry, Source) else ()
    return {hrefs.local_path(str(asset.get("href"))) for asset in assets}


def _items_in(file: Entry, reader: Reader) -> Iterator[SourceOrError]:
    """Yields a file's STAC Items, if it has any. Our own results, which may lie there, are none."""
    if not _ITEMS_NAME.search(file.key) or file.size > _LARGEST_ITEM_BYTES:
        return
    try:
        data = reader.document(file.href)
        if not _OUR_OWN.search(data) and _holds_items(data):
            limit = _LARGEST_ITEM_BYTES
            yield from unwrap(data, fetch=reader.document, limit=limit, location=file.href)
    except RooftraceError as error:
        yield _lasting(error)


def _holds_items(data: bytes) -> bool:
    try:
        return any(map(is_stac, listed(decode.read_json(data, _LARGEST_ITEM_BYTES))[:1]))
    except RooftraceError:
        return b'"stac_version"' in data  # a damaged Item is reported


def _read_product(folder: DeliveryFolder, name: str) -> Product | None:
    """Reads the product that a file describes, or returns None if it describes none."""
    if (head := folder.head(name)) is None:
        return None
    # Some web servers answer for any name, so a name that was guessed proves nothing.
    is_imd = name.lower().endswith(".imd") and (folder.listed(name) or b"bandId" in head)
    if is_imd or maxar.is_maxar_xml(head):
        return maxar.read_product(folder, name)
    if is_blank(head) and folder.listed(name) and folder.has_raster_named_after(name):
        raise damaged(folder.href(name), "it is empty")
    return dimap.read_product(folder, name) if dimap.is_product(name, head) else None


def _by_folder(files: Iterable[str]) -> list[list[str]]:
    folders = defaultdict(list)
    for href in files:
        folders[hrefs.beside(href, "")].append(href)
    return list(folders.values())


def _plain_scenes(
    folder: DeliveryFolder, products: dict[str, Product | RooftraceError]
) -> Iterator[Found]:
    """Yields the rasters that belong to no product, not even to one with damaged metadata."""
    if folder.href("_").split("/")[-2] in names.ANNEXES:
        return
    broken = {
        names.product_name(n) for n, each in products.items() if not isinstance(each, Product)
    }
    taken = {href for each in products.values() if isinstance(each, Product) for href in each.files}
    mosaics = defaultdict(list)
    for name in filter(names.is_scene, folder.names):
        href, whole = folder.href(name), names.untiled(name)
        if href not in taken and not names.named_after(name) & broken:
            mosaics[whole, whole == name].append(href)
    repeated = repeated_bands(mosaics.values(), folder.header)
    yield from (
        Found(each[0], mosaic_of(each)) for each in mosaics.values() if each[0] not in repeated
    )


def _wanted(products: list[Product]) -> Iterator[Found]:
    """Yields the products to search: not a bundle's colour, whose PAN shows the same ground."""
    pans = sorted(each.acquisition for each in products if each.kind == "pan")
    for product in products:
        platform, moment = product.acquisition
        first, last = (bisect_left(pans, (platform, moment + way * _ONE_PASS)) for way in (-1, 1))
        if product.kind != "pan" and first < last:
            continue
        if product.kind == "multispectral":
            detail = f"{hrefs.shown(product.href)} is a multispectral product, with no PAN band"
            yield Found(product.href, SkipError("no_pan_asset", detail))
        else:
            yield Found(product.href, product.source())
