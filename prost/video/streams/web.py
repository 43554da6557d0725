"""An HTTP client for one source.

FFmpeg's own checks no certificate for the parts of a playlist, does not say why one is refused,
and does not tell a still picture from a stream.
"""

import http.client
import io
import math
import socket
import string
import urllib.request
import zlib
from time import monotonic
from typing import Any
from urllib.error import URLError
from urllib.parse import quote, urljoin, urlsplit

from prost.video.realtime import FeedError
from prost.video.streams import faults
from prost.video.streams.login import Login, without_login
from prost.video.streams.request import Request
from prost.video.streams.wire import Wire

_MAX_REQUESTS = 10  # for one answer, with redirections and challenges
_REDIRECTIONS = (301, 302, 303, 307, 308)
_CHUNK_BYTES = 2**16
_GZIP_START = b"\x1f\x8b"
_ERRORS = (OSError, http.client.HTTPException, ValueError)


class _TimedReader(io.RawIOBase):
    """A socket's own timeout begins anew with each byte, so a trickle would never end."""

    def __init__(self, raw: Any, connection: socket.socket) -> None:
        self._raw, self._connection = raw, connection
        self._timeout = connection.gettimeout() or math.inf
        self.deadline = monotonic() + self._timeout

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if (left := self.deadline - monotonic()) <= 0:
            raise TimeoutError
        self._connection.settimeout(min(left, self._timeout))
        size: int = self._raw.readinto(buffer)
        return size

    def close(self) -> None:
        super().close()
        self._raw.close()


class _Response(http.client.HTTPResponse):
    def __init__(self, connection: socket.socket, *arguments: Any, **options: Any) -> None:
        super().__init__(connection, *arguments, **options)
        self.reader = _TimedReader(self.fp.detach(), connection)
        self.fp = io.BufferedReader(self.reader)


class _Handler(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    def do_open(self, http_class: Any, req: Any, **arguments: Any) -> http.client.HTTPResponse:
        def connect(*address: Any, **options: Any) -> Any:
            connection = http_class(*address, **options)
            connection.response_class = _Response
            return connection

        return super().do_open(connect, req, **arguments)


class Answer(Wire):
    """The body of a successful response, unpacked. It begins with a ``limit`` of ``timeout``."""

    def __init__(self, response: _Response, url: str, timeout: float) -> None:
        super().__init__()
        self.url = url  # after redirections
        self.headers, self.length = response.headers, response.length
        self._response, self._timeout = response, timeout
        self._unpacker: Any = None
        self.limit(timeout)
        # Some servers pack a playlist unasked, and some do not even say so.
        deflated = self.headers.get("Content-Encoding", "").lower() == "deflate"
        if self.peek(2).startswith(_GZIP_START) or deflated:
            self._packed, self._unread = bytes(self._unread), memoryview(b"")
            self._unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with either header

    def limit(self, seconds: float | None) -> None:
        super().limit(seconds)
        self._response.reader.deadline = self._deadline

    def whole(self, limit: int) -> bytes:
        if len(data := self.peek(limit + 1)) > limit:
            raise FeedError(f"it sent a picture or playlist of over {limit >> 20} MB.")
        return data

    def close(self) -> None:
        self._response.close()

    def _receive(self) -> bytes:
        if self._unpacker is None:
            return self._read()
        while not self._unpacker.eof:
            try:
                data: bytes = self._unpacker.decompress(self._packed, _CHUNK_BYTES)
            except zlib.error:
                raise FeedError("what it sends is packed, and cannot be unpacked.") from None
            self._packed = self._unpacker.unconsumed_tail
            if data:
                return data
            self._packed = b"" if self._unpacker.eof else self._read()
            if not self._packed:
                break
        return b""

    def _read(self) -> bytes:
        try:
            return self._response.read1(_CHUNK_BYTES)
        except http.client.IncompleteRead:
            return b""
        except _ERRORS as error:
            raise faults.of_socket(error, self._timeout) from None


class Client:
    """Keeps cookies and the login. The password goes only to the server that it was given for."""

    def __init__(self, url: str, request: Request) -> None:
        self._home, self._login, self._timeout = (
            urlsplit(without_login(url)),
            Login(url),
            request.timeout,
        )
        # Not `build_opener`, which would also open file: and ftp: addresses.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.ProxyHandler())
        self._opener.add_handler(_Handler(context=request.trust.context))
        self._opener.add_handler(urllib.request.HTTPCookieProcessor())

    def get(self, url: str, headers: dict[str, str] | None = None) -> Answer:
        try:
            return self._follow(url, headers or {})
        except FeedError:
            raise
        except _ERRORS as error:
            cause = error.reason if isinstance(error, URLError) else error
            raise faults.of_socket(cause, self._timeout) from None

    def _follow(self, url: str, headers: dict[str, str]) -> Answer:
        challenged = False
        for _ in range(_MAX_REQUESTS):
            url = without_login(url)
            response = self._send(url, headers)
            if 200 <= response.status < 300:
                return Answer(response, url, self._timeout)
            response.close()
            challenges = response.headers.get_all("WWW-Authenticate", [])
            if response.status in _REDIRECTIONS and "Location" in response.headers:
                url, challenged = urljoin(url, response.headers["Location"]), False
            elif (
                challenges
                and not challenged
                and self._is_home(url)
                and self._login.accept(challenges)
            ):
                challenged = True
            else:
                raise faults.of_status(response.status)
        raise FeedError("it redirects without end. Check the address.")

    def _send(self, url: str, headers: dict[str, str]) -> _Response:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https"):
            raise FeedError("it points to something that is not on the web, which is not followed.")
        path, query = (quote(text, string.punctuation) for text in (parts.path or "/", parts.query))
        address = parts._replace(path=path, query=query).geturl()
        request = urllib.request.Request(address, headers={"User-Agent": "prost", **headers})
        if self._is_home(url) and (login := self._login.authorization("GET", request.selector)):
            request.add_header("Authorization", login)
        return self._opener.open(request, timeout=self._timeout)

    def _is_home(self, url: str) -> bool:
        parts, home = urlsplit(url), self._home
        upgraded = (home.scheme, parts.scheme) == ("http", "https")
        same_service = (parts.scheme, parts.port) == (home.scheme, home.port)
        return parts.hostname == home.hostname and (same_service or upgraded)
