"""Kafka: consume, isolate the job, publish, commit, keep dead letters, and replay."""


class StreamError(Exception):
    """Waiting cannot mend it. The text is one line that tells an operator what to change."""
