"""Finds the scenes of whatever a user or a message names: a folder, a zip or one file."""

import re
from contextlib import closing

from worker.common.errors import InvalidInputError, MissingAssetError, RooftraceError, SkipError
from worker.inputs.deliveries import names
from worker.inputs.deliveries.folder import MOST_FILES, DeliveryFolder
from worker.inputs.deliveries.product import Product
from worker.inputs.deliveries.scan import (
    items_and_scenes,
    mosaic_of,
    products_in,
    scenes_among,
    scenes_in_zip,
)
from worker.inputs.stac.source import PLACEMENT, Source, SourceOrError, bare_raster
from worker.storage import Reader, hrefs

_DOCUMENT = re.compile(r"(?i)json(l|\.gz)?$")
# Metadata under another name than its raster's is looked for only in a folder of a few products.
_MOST_UNRELATED = 16


def scenes_at(href: str, reader: Reader) -> list[SourceOrError] | None:
    """Lists the scenes at an href, or returns None if it is no imagery and may be a message."""
    if hrefs.scheme(href) == "file" and not href.startswith("/"):
        reader.is_folder(href)  # a URL that is refused must not pass as a path
        href = hrefs.local_path(href)
    name = hrefs.name(href)
    if _DOCUMENT.search(name):
        return None
    if reader.is_folder(href):
        return _in_folder(href, reader) or _nothing_in(href)
    if names.is_zip(name):
        return [each.entry for each in scenes_in_zip(href, reader)] or _nothing_in(href)
    if names.is_raster(name):
        return _products_of(href, reader) or [bare_raster(href)]
    if names.is_companion(name) and not _is_json(href, reader):
        return _products_of(href, reader) or _order_of(href, reader) or None
    return None


def first_fault(scenes: list[SourceOrError], href: str, reader: Reader) -> str | None:
    """Says why the product of the raster at `href` cannot be searched whole, if it cannot."""
    for scene in scenes:
        if isinstance(scene, RooftraceError):
            return scene.detail
        for other in sorted({str(asset["href"]) for asset in scene.assets.values()} - {href}):
            try:
                reader.open(other).close()
            except MissingAssetError as error:
                return error.detail
    return None


def reopen(href: str, identifier: str, reader: Reader) -> Source:
    """Finds again the scene that a result names by its id and its first tile."""
    for scene in _products_of(href, reader):
        if isinstance(scene, Source) and scene.id == identifier:
            return scene
    if (alone := bare_raster(href)).id == identifier:
        return alone
    folder, whole = DeliveryFolder.around(href, reader), names.untiled(hrefs.name(href))
    tiles = [folder.href(name) for name in folder.names if names.untiled(name) == whole != name]
    return mosaic_of(tiles or [href])


def _in_folder(href: str, reader: Reader) -> list[SourceOrError]:
    """Lists a folder's Items, and then its imagery that no Item names."""
    try:
        files = reader.listing(href, limit=MOST_FILES)
    except InvalidInputError as error:
        advice = ": `rooftrace replay` takes any number" if error.reason == "too_large" else ""
        raise InvalidInputError(error.reason, error.detail + advice) from None
    return [each.entry for each in items_and_scenes(files, reader)]


def _nothing_in(href: str) -> list[SourceOrError]:
    kinds = "Item, Maxar or DIMAP 2 product, or GeoTIFF, JPEG 2000 or NITF file"
    raise SkipError("not_an_item", f"{hrefs.shown(href)} holds no {kinds}")


def _products_of(href: str, reader: Reader) -> list[SourceOrError]:
    """Lists the products that a file is named after, or else those that have it as a tile."""
    folder, name = DeliveryFolder.around(href, reader), hrefs.name(href)
    metadata, named_after = list(filter(names.is_metadata, folder.names)), names.named_after(name)
    related = [each for each in metadata if names.product_name(each) in named_after]
    if not folder.is_listed:
        related = [*names.metadata_names(name), *filter(names.is_metadata, [name])]
    found = [each for each in products_in(folder, related).values() if _may_hold(each, name)]
    if not found and len(metadata) <= _MOST_UNRELATED:
        others = products_in(folder, set(metadata) - set(related)).values()
        found = [each for each in others if isinstance(each, Product) and _may_hold(each, name)]
    return [each.source() if isinstance(each, Product) else each for each in found]


def _may_hold(product: Product | RooftraceError, name: str) -> bool:
    if isinstance(product, RooftraceError) or not names.is_raster(name):
        return True
    return name.lower() in (hrefs.name(href).lower() for href in product.files)


def _order_of(href: str, reader: Reader) -> list[SourceOrError]:
    """Lists the products of the delivery that a read-me, volume file or annex belongs to."""
    folder = hrefs.beside(href, "")
    parent, _, last = folder.rstrip("/").rpartition("/")
    is_annex = last in names.ANNEXES
    if hrefs.on_web(href) or not (is_annex or names.is_of_whole_order(hrefs.name(href))):
        return []
    files = reader.listing(f"{parent}/" if is_annex else folder, limit=MOST_FILES)
    scenes = (each.entry for each in scenes_among(files, reader))
    return [each for each in scenes if not isinstance(each, Source) or _is_product(each)]


def _is_product(source: Source) -> bool:
    return "level" in source.properties[PLACEMENT]


def _is_json(href: str, reader: Reader) -> bool:
    with closing(reader.open(href)) as blob:
        return blob.read(0, 64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"["))
