"""Messages that are too large for the broker, kept in the output under their digest."""

import hashlib

from worker.storage.output import Output, folder_href

LARGE_MESSAGES = "_large-messages"


def keep(output: Output, message: bytes) -> str:
    """Stores the message, and gives its href."""
    key = f"{LARGE_MESSAGES}/{hashlib.sha256(message).hexdigest()}"
    output.put_bytes(key, message)
    return output.href(key)


def is_large_message(href: str, output_url: str | None) -> bool:
    """Such an object is read with the output's endpoint and credentials, and no other is."""
    return bool(output_url and href.startswith(f"{folder_href(output_url)}/{LARGE_MESSAGES}/"))
