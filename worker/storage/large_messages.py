"""Messages that are too large for the broker, kept in the output under their digest."""

import hashlib

from worker.storage.output import Output

LARGE_MESSAGES = "_large-messages"


def keep(output: Output, message: bytes) -> str:
    """Stores the message, and gives its href."""
    key = f"{LARGE_MESSAGES}/{hashlib.sha256(message).hexdigest()}"
    output.put_bytes(key, message)
    return output.href(key)
