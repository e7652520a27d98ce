"""Reads and writes files, buckets and the web, and decides which hrefs may be opened.

`Reader` reads sources and `Output` holds results. GDAL reads through `Reader` too, so pixels get
the same credentials and checks as documents, and a network fault is not taken for a corrupt file.
"""

from worker.storage.access import Access
from worker.storage.backends.store import Entry
from worker.storage.blob import Blob
from worker.storage.output import Output
from worker.storage.reader import Reader
from worker.storage.web_folder import WebFolder

__all__ = ["Access", "Blob", "Entry", "Output", "Reader", "WebFolder"]
