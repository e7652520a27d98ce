"""Makes text from outside safe for a log, a terminal, a header or a result."""

import os
import re

_HIDDEN = "REDACTED"
# Every provider names its signature differently, so a URL's whole query goes.
_URL_QUERY = re.compile(r"(://[^\s?\"<>]{0,2048}+)\?[^\s\"<>]+")
# What stands before the "@" of an Azure URL is its container.
_URL_PASSWORD = re.compile(r"(?<=://)(?<!az://)(?<!abfs://)(?<!abfss://)[^\s/?\"<>]{1,1024}@")
_SECRET_PAIR = re.compile(
    r"(?i)((?:signature|\bsig|credential|token|password|secret|access_?key(?:_?id)?|api_?key)=)"
    r"[^\s&\"'<>]+"
)
_BEARER = re.compile(r"\b(Bearer )[\w.~+/=-]{8,}")
_SECRET_VARIABLES = (
    *("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "GOOGLE_BEARER_TOKEN"),
    *("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY", "AZURE_STORAGE_TOKEN"),
    *("AZURE_CLIENT_SECRET", "AZURE_STORAGE_CLIENT_SECRET"),
    *("ROOFTRACE_OUTPUT_SECRET_ACCESS_KEY", "ROOFTRACE_OUTPUT_AZURE_ACCOUNT_KEY"),
)
_SHORTEST_SECRET = 12  # a shorter one may be an ordinary word


def printable(text: str, *, limit: int | None = None, escape: bool = False) -> str:
    """Returns the text as one line of at most `limit` characters, with no secret in it.

    A control character becomes U+FFFD, or its backslash escape if `escape` is set.
    """
    # A secret that straddles the limit is only recognised whole, so the final cut comes last.
    text = redact(text[: limit and 4 * limit])[:limit]
    return "".join(
        each if each.isprintable() else ascii(each)[1:-1] if escape else "\N{REPLACEMENT CHARACTER}"
        for each in text
    )


def redact(text: str) -> str:
    """Returns the text without URL queries, passwords, tokens or this process's own secrets."""
    text = _URL_QUERY.sub(r"\1", _URL_PASSWORD.sub("", text))
    text = _BEARER.sub(rf"\1{_HIDDEN}", _SECRET_PAIR.sub(rf"\1{_HIDDEN}", text))
    for secret in _secrets():
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    return text


def _secrets() -> list[str]:
    pairs = os.environ.get("ROOFTRACE_WEB_TOKENS", "").split(",")
    tokens = [pair.partition("=")[2].strip().rpartition(" ")[2] for pair in pairs]
    return tokens + [os.environ.get(name, "") for name in _SECRET_VARIABLES]
