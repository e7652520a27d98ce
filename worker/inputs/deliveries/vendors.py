"""The products that the metadata files of one folder describe."""

from collections.abc import Iterable, Iterator

from worker.common.errors import RooftraceError
from worker.inputs.deliveries import dimap, maxar, names
from worker.inputs.deliveries.folder import Folder
from worker.inputs.deliveries.product import Product
from worker.inputs.stac.when import read_when
from worker.storage.blob import is_lasting


def products_in(
    folder: Folder, candidates: Iterable[str]
) -> Iterator[tuple[str, Product | RooftraceError]]:
    """Each with its file's name. An IMD and an XML of one name are one product."""
    done = set()
    for name in sorted(candidates, key=str.lower):
        if (stem := names.stem(name).lower()) not in done and (found := _outcome(folder, name)):
            done.add(stem)
            yield name, found


def _outcome(folder: Folder, name: str) -> Product | RooftraceError | None:
    try:
        if product := _product(folder, name):
            read_when(product.properties)
    except RooftraceError as error:
        if not is_lasting(error):
            raise
        return error
    return product


def _product(folder: Folder, name: str) -> Product | None:
    if (head := folder.head(name)) is None:
        return None
    # Some web servers answer for any name, so a name that was guessed proves nothing.
    is_imd = name.lower().endswith(".imd") and (folder.listed(name) or b"bandId" in head)
    if is_imd or maxar.is_maxar_xml(head):
        return maxar.read_product(folder, name)
    return dimap.read_product(folder, name) if dimap.is_product(name, head) else None
