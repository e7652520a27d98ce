"""Replay: archives, read as a stream of records, fed to the workers or to the pipeline.

Only `topics` and `producer` need Kafka, and they are imported only when a topic is in use.
"""

import sys

from worker.common.text import printable


def report(text: str) -> None:
    """One line for the operator. Names from an archive cannot steer the terminal."""
    print(printable(text, limit=1024), file=sys.stderr, flush=True)
