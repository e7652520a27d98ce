"""All access to files, buckets and the web, and the one place that says which hrefs are allowed.

GDAL reads through it too, so the same endpoint, credentials and guards hold for pixels as for
documents, and a network fault keeps its type instead of turning into "corrupt file".
"""

from worker.storage.access import Access
from worker.storage.blob import Blob
from worker.storage.output import Output
from worker.storage.reader import Reader
from worker.storage.store import Entry

__all__ = ["Access", "Blob", "Entry", "Output", "Reader"]
