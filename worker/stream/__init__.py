"""The Kafka worker: consume, run each job in its own process, publish, and commit."""


class StreamError(Exception):
    """Waiting cannot mend it. The text is one line that tells an operator what to change."""
