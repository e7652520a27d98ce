"""Strips signatures and secrets from text before it reaches a log or a result."""

import os
import re

_HIDDEN = "REDACTED"
# Every provider names its signature differently, so a URL's whole query goes.
_URL_QUERY = re.compile(r"(://[^\s?\"<>]{0,2048}+)\?[^\s\"<>]+")
_URL_PASSWORD = re.compile(r"(?<=://)[^\s/?\"<>]{1,1024}@")
_SECRET_PAIR = re.compile(
    r"(?i)((?:signature|\bsig|credential|token|password|secret|access_?key(?:_?id)?|api_?key)=)"
    r"[^\s&\"'<>]+"
)
_BEARER = re.compile(r"\b(Bearer )[\w.~+/=-]{8,}")
_SECRET_VARIABLES = ("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_SHORTEST_SECRET = 12  # a shorter one may be an ordinary word


def redact(text: str) -> str:
    """The text without URL queries, passwords, tokens or this process's AWS secrets."""
    text = _URL_QUERY.sub(r"\1", _URL_PASSWORD.sub("", text))
    text = _BEARER.sub(rf"\1{_HIDDEN}", _SECRET_PAIR.sub(rf"\1{_HIDDEN}", text))
    for name in _SECRET_VARIABLES:
        if len(secret := os.environ.get(name, "")) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    return text
