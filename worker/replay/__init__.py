"""Replay: archives, read as a stream of records, fed to the workers or to the pipeline."""

import sys

from worker.stream.headers import printable


def say(text: str) -> None:
    """One line for the operator. Names from an archive cannot steer the terminal."""
    print(printable(text), file=sys.stderr, flush=True)
