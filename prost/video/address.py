"""Addresses of streams, which often hold a password."""

import re

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")
# Cameras also take passwords in the query or the path, as in /stream?user=admin&pwd=secret.
_SECRET = re.compile(r"(?:pas|pw|psw|token|key|auth|secret|sig)[a-z_-]{0,20}=([^&]*)", re.I)
# SRT servers take them at the end of a stream's name: read:door:user:secret, #!::r=door,s=secret.
_STREAM_ID = re.compile(r"streamid=(?:[^&]*?(?::|%3A)){2}([^&]*)", re.I)


def scheme(address: str) -> str | None:
    match = _SCHEME.match(address)
    return match[1].lower() if match else None


def redact(address: str) -> str:
    """``address`` with stars for credentials. It may be malformed, so it is not parsed as a URL."""
    secrets = (*_SECRET.finditer(address), *_STREAM_ID.finditer(address))
    hidden = {place for match in secrets for place in range(*match.span(1))}
    start = match.end() if (match := _SCHEME.match(address)) else 0
    hidden.update(range(start, address.rfind("@")))
    return "".join(
        letter if place not in hidden else "" if place - 1 in hidden else "***"
        for place, letter in enumerate(address)
    )
