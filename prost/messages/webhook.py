"""Posting a record as JSON."""

import asyncio
import base64
from urllib.parse import unquote_to_bytes, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp

from prost import __version__
from prost.messages.receiver import (
    Receiver,
    Record,
    Undelivered,
    cannot_connect,
    host_and_port,
    split_address,
)

TIMEOUT_SECONDS = 10.0
_TRIES_IF_REFUSED = 5
_BUSY = (408, 429)


class Webhook(Receiver):
    def __init__(self, url: str) -> None:
        parts = split_address(url, "--webhook", ("http", "https"))
        # Most services put the token in the path, so that is never shown.
        self.name = f"webhook {parts.scheme}://{host_and_port(parts)}"
        self._url = parts._replace(netloc=host_and_port(parts)).geturl()
        self._headers = {"User-Agent": f"prost/{__version__}"}
        if parts.username is not None:
            login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"

    def deliver(self, record: Record) -> None:
        try:
            status = asyncio.run(self._post(record))
        except (aiohttp.ClientError, OSError) as error:
            raise Undelivered(_cause(error)) from None
        if status >= 500 or status in _BUSY:
            raise Undelivered(f"it answered with status {status}")
        if status >= 300:
            advice = ", a redirection; give the final address" if status < 400 else ""
            raise Undelivered(f"it answered with status {status}{advice}", tries=_TRIES_IF_REFUSED)

    async def _post(self, record: Record) -> int:
        timeout = aiohttp.ClientTimeout(total=TIMEOUT_SECONDS)
        async with (
            # Not `trust_env`, which would also send the logins in ~/.netrc.
            aiohttp.ClientSession(timeout=timeout, proxy=_proxy_for(self._url)) as session,
            # Following a redirection would turn the POST into a GET, and lose the record unseen.
            session.post(
                self._url, json=record, headers=self._headers, allow_redirects=False
            ) as response,
        ):
            return response.status


def _proxy_for(url: str) -> str | None:
    parts = urlsplit(url)
    proxy = getproxies().get(parts.scheme)
    if not proxy or proxy_bypass(parts.netloc) or proxy_bypass(parts.hostname or ""):
        return None
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    return proxy if proxy.startswith(("http://", "https://")) else None


def _cause(error: Exception) -> str:
    """In our own words, since aiohttp's quote the address."""
    if isinstance(error, TimeoutError):
        return f"no answer within {TIMEOUT_SECONDS:g} s"
    if isinstance(error, aiohttp.ClientConnectorError):
        return cannot_connect(error)
    return "it hung up, or did not answer in HTTP"
