"""Replay: reads an archive as a stream of records, and feeds them to the workers or the pipeline.

    archive -> records -> feed (unwrap, filter, keep to the rate) -> sink -> checkpoint

`archive` chooses the reader: `files`, `catalogs`, `stac_api`, `folders`, `imagery` or `topics`.
Only `topics` and `producer` need Kafka, and they are imported only when a topic is in use.
"""

import sys

from worker.common.text import printable


def report(text: str) -> None:
    """Print one line for the operator, made safe for a terminal."""
    print(printable(text, limit=1024), file=sys.stderr, flush=True)
