"""Reads a stored result from a web server, which cannot be listed, by the URL of its Item."""

import json
from contextlib import suppress

from worker.common.fields import mapping, text
from worker.settings.storage import StorageSettings
from worker.storage import hrefs
from worker.storage.access import Access
from worker.storage.blob import Blob
from worker.storage.output import Output
from worker.storage.reader import Reader


class WebFolder(Output):
    """The files beside an Item, for reading only.

    A file is asked for with the Item's own query, which may sign the whole folder. Where the Item
    gives a signed URL for an asset, that is used instead.
    """

    def __init__(self, item_href: str, settings: StorageSettings) -> None:
        self._item_href, self._signed = item_href, {}
        self._reader = Reader(settings, Access.for_user(item_href, settings).with_login(item_href))
        with suppress(ValueError):  # reading it as a result will say that it is damaged
            assets = mapping(mapping(json.loads(self._reader.document(item_href))).get("assets"))
            found = (text(mapping(asset).get("href")) for asset in assets.values())
            self._signed = {hrefs.name(each): each for each in found if _is_signed(each)}

    def href(self, key: str) -> str:
        return self._signed.get(key) or hrefs.beside(self._item_href, key)

    def open(self, key: str) -> Blob:
        return self._reader.open(self.href(key))


def _is_signed(href: str) -> bool:
    return hrefs.on_web(href) and "?" in href
