"""Parses the vendors' two syntaxes, XML and Maxar's `name = value;`, into one kind of tree."""

import json
import re
from xml.etree.ElementTree import Element, ParseError, SubElement, TreeBuilder, XMLParser

from worker.common.errors import InvalidInputError
from worker.common.fields import number
from worker.storage import hrefs

_STATEMENT = re.compile(r'(?m)^[ \t]*(\w+)[ \t]*=[ \t]*("[^"\n]*"|\([^;=]*\)|[^;\n]*)')
_BLANK = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*+(<(\?[^>]*+>?)?\s*+)?")
# A parsed field takes some 250 bytes, and the largest real documents have tens of thousands.
_MOST_FIELDS = 250_000


class _NoEntities(TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        """Refuses a DTD, which can name other files or unfold without end. No vendor has one."""
        raise ParseError("it has a DOCTYPE")


def from_xml(data: bytes, href: str) -> Element:
    if is_blank(data):
        raise damaged(href, "it is empty")
    _check_size(data.count(b"<") - data.count(b"</") + data.count(b"="), href)
    parser = XMLParser(target=_NoEntities())
    try:
        parser.feed(data.lstrip())
        root = parser.close()
    except (ParseError, ValueError, LookupError) as error:
        raise damaged(href, str(error)) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def from_statements(data: bytes, href: str) -> Element:
    """Parses an IMD, TIL or RPB file, giving its fields the tags that Maxar's XML has."""
    _check_size(data.count(b"="), href)
    group = root = Element("root")
    text = data.decode(json.detect_encoding(data), "replace").replace("\r", "\n")
    for name, value in _STATEMENT.findall(text):
        if name == "BEGIN_GROUP":
            group = SubElement(root, re.sub(r"_\d+$", "", value.strip().upper()))
        elif name == "END_GROUP":
            group = root
        else:
            SubElement(group, name.upper()).text = value.strip('"() \t')
    return root


def is_blank(data: bytes) -> bool:
    """Tells whether a file has nothing in it but padding, or the start of an XML declaration."""
    return bool(_BLANK.fullmatch(data.replace(b"\0", b"")))


def text_at(element: Element | None, *paths: str) -> str:
    """Returns the first text at any of the paths, at any depth."""
    texts = (element.findtext(f".//{path}", "") for path in paths) if element is not None else ()
    return next((text.strip() for text in texts if text.strip()), "")


def number_at(element: Element | None, *paths: str) -> float | None:
    return number(text_at(element, *paths))


def damaged(href: str, why: str) -> InvalidInputError:
    return InvalidInputError("invalid_item", f"{hrefs.shown(href)} is damaged: {why}")


def _check_size(fields: int, href: str) -> None:
    if fields > _MOST_FIELDS:
        detail = f"{hrefs.shown(href)} has over {_MOST_FIELDS:,} fields, unlike any product's"
        raise InvalidInputError("too_large", detail)
