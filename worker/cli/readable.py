"""Whether an item's assets could be read, as far as that shows without the network."""

from contextlib import closing

from worker.common.errors import MissingAssetError, RooftraceError
from worker.inputs.stac.assets import Asset
from worker.raster.formats import checked_format
from worker.settings.storage import NEEDS_CLOUDS, has_clouds
from worker.storage import Reader, hrefs
from worker.storage.allowed import allowing_prefix


def check_readable(tiles: list[Asset], reader: Reader, item_href: str | None) -> str | None:
    """Raises for a tile of which no copy can be read.

    An Item is often looked at before its assets are fetched. So one that is missing from the
    Item's own folder is only noted, in what is returned.
    """
    note = None
    for tile in tiles:
        faults = [_fault(href, reader) for href in tile.copies]
        if not (fault := faults[0]) or not all(faults):
            continue
        is_beside = item_href and tile.copies[0].startswith(hrefs.beside(item_href, ""))
        if not (is_beside and isinstance(fault, MissingAssetError)):
            raise fault
        note = note or f"{fault.detail}, and must be there before the item is processed"
    return note


def _fault(href: str, reader: Reader) -> RooftraceError | None:
    try:
        allowing_prefix(href, reader.access.prefixes)
        if hrefs.scheme(href) == "file":
            with closing(reader.open(href)) as blob:
                checked_format(blob)
    except RooftraceError as error:
        return error
    if hrefs.scheme(href) in ("gs", "az") and not has_clouds():
        return RooftraceError("href_not_allowed", f"{hrefs.shown(href)} {NEEDS_CLOUDS}")
    return None
