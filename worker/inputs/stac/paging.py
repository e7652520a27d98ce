"""Whether a message is only one page of an API's answer."""

from worker.common.errors import RooftraceError
from worker.common.fields import listed, mapping, number, word
from worker.inputs.stac import decode


def more_pages_warning(message: bytes, limit: int) -> str | None:
    """For a command that takes one document. `replay` follows the pages instead."""
    try:
        page = mapping(decode.parse(decode.as_text(decode.unpack(message, limit))))
    except RooftraceError:  # unwrapping it will say why
        return None
    relations = [word(mapping(link).get("rel")) for link in listed(page.get("links"))]
    if "features" not in page or "next" not in relations:
        return None
    matched = number(page.get("numberMatched") or mapping(page.get("context")).get("matched"))
    count = f"{len(listed(page['features']))}{f' of {matched:.0f}' if matched else ''} items"
    return (
        f"this is one page ({count}), and there are more: "
        "`rooftrace replay URL --local --out FOLDER` takes every page"
    )
