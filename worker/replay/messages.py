"""A topic's message as a record."""

import re
from dataclasses import replace

from worker.common.errors import InvalidInputError, MissingAssetError
from worker.kafka import headers
from worker.replay.records import Record
from worker.settings import Settings
from worker.storage import Output
from worker.storage.large_messages import LARGE_MESSAGES


def record_of_message(
    label: str, value: bytes | None, fields: dict[str, str], settings: Settings
) -> Record:
    """Any message. A dead letter also says which of its items failed, and where its bytes are."""
    record = Record(label=label, message=value, options=headers.ReplayOptions.among(fields))
    if fields.get("version", str(headers.VERSION)) != str(headers.VERSION):
        fault = InvalidInputError("not_stac", "a later version of Rooftrace wrote it")
        return replace(record, message=None, fault=fault)
    if "stored-at" not in fields:
        return record
    # Only the digest is taken from the header, which must not name any other object.
    digest = re.search(r"[0-9a-f]{64}$", fields["stored-at"])
    output = Output(settings.output_url, settings) if settings.output_url else None
    if digest and output and (kept := output.get(f"{LARGE_MESSAGES}/{digest[0]}")) is not None:
        return replace(record, message=kept)
    gone = f"its bytes, {fields['stored-at']}, are not under ROOFTRACE_OUTPUT_URL"
    return replace(record, message=None, fault=MissingAssetError("missing_asset", gone))
