"""Stands between FFmpeg and an RTSP camera, and does the TLS and the login for it.

Depending on its release, FFmpeg accepts any certificate for RTSP, and knows no digest but MD5.
"""

import re
import secrets
import selectors
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urlsplit

from prost.video.realtime import FeedError
from prost.video.streams import faults
from prost.video.streams.login import Login, without_login
from prost.video.streams.request import Request

_MAX_MESSAGE_BYTES = 2**20
_HEAD_END = re.compile(rb"\r?\n\r?\n")
_LENGTH = re.compile(rb"^content-length:\s*(\d{1,9})", re.I | re.M)
_CHALLENGE = re.compile(r"^www-authenticate:[ \t]*([^\r\n]*)", re.I | re.M)


class Relay:
    """Serves one connection to ``url``, whose secret path keeps out the machine's other users."""

    def __init__(self, camera_url: str, request: Request) -> None:
        self.fault: FeedError | None = None
        self._camera_url, self._login = without_login(camera_url), Login(camera_url)
        self._timeout = request.timeout
        self._camera = _connect(camera_url, request)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(request.timeout)
        self.url = f"rtsp://127.0.0.1:{self._listener.getsockname()[1]}/{secrets.token_hex(16)}"
        self._admitted = False
        self._repeatable: bytes | None = None  # the last request, until it has been sent again
        self._thread = threading.Thread(target=self._run, name="prost-relay", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Call it once FFmpeg has hung up, which ends the thread."""
        self._thread.join(self._timeout)

    def _run(self) -> None:
        try:
            with self._camera, self._listener, self._listener.accept()[0] as player:
                self._listener.close()
                player.settimeout(self._timeout)
                player.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                self._relay(player)
        except FeedError as fault:
            self.fault = fault
        except OSError:
            pass  # FFmpeg sees the connection end, and reports that

    def _relay(self, player: socket.socket) -> None:
        self._camera.setblocking(False)  # a readable TLS socket may have no data
        requests, answers = bytearray(), bytearray()
        with selectors.DefaultSelector() as selector:
            selector.register(player, selectors.EVENT_READ, (player, requests))
            selector.register(self._camera, selectors.EVENT_READ, (self._camera, answers))
            while True:
                for key, _ in selector.select():
                    side, buffer = key.data
                    with suppress(ssl.SSLWantReadError, BlockingIOError):
                        if not (data := side.recv(2**16)):
                            return
                        buffer += data
                for message in _take_messages(requests):
                    self._pass_request(message)
                passed = [each for each in _take_messages(answers) if self._is_for_player(each)]
                player.sendall(b"".join(passed))

    def _pass_request(self, message: bytes) -> None:
        self._admitted = self._admitted or self.url.encode() in message
        if not self._admitted:
            raise ConnectionAbortedError
        if message.startswith((b"$", b"RTSP/")):  # media, or an answer to the camera
            self._camera.sendall(message)
        else:
            self._repeatable = message.replace(self.url.encode(), self._camera_url.encode())
            self._send_signed(self._repeatable)

    def _is_for_player(self, message: bytes) -> bool:
        """A challenge is not, if it can be answered here."""
        if not (self._repeatable and re.match(rb"RTSP/\S+ 401", message)):
            return True
        if not self._login.accept(_CHALLENGE.findall(message.decode("latin-1"))):
            return True
        self._send_signed(self._repeatable)
        self._repeatable = None
        return False

    def _send_signed(self, request: bytes) -> None:
        line, _, rest = request.decode("latin-1").partition("\r\n")
        method, _, target = line.rpartition(" ")[0].partition(" ")
        if authorization := self._login.authorization(method, target):
            rest = f"Authorization: {authorization}\r\n{rest}"
        self._camera.sendall(f"{line}\r\n{rest}".encode("latin-1"))


def _connect(url: str, request: Request) -> socket.socket:
    parts = urlsplit(url)
    try:
        if parts.scheme == "rtsps":
            return request.trust.connect(parts.hostname or "", parts.port or 322, request.timeout)
        return socket.create_connection((parts.hostname, parts.port or 554), request.timeout)
    except (OSError, UnicodeError) as error:
        raise faults.of_socket(error, request.timeout) from None


def _take_messages(buffer: bytearray) -> Iterator[bytes]:
    """Remove the whole messages at the front: text, or media behind a ``$`` (RFC 2326, 10.12)."""
    while len(buffer) >= 4:
        if buffer.startswith(b"$"):
            length = 4 + int.from_bytes(buffer[2:4])
        elif head := _HEAD_END.search(buffer):
            body = _LENGTH.search(buffer, 0, head.end())
            length = head.end() + (int(body[1]) if body else 0)
        else:
            break
        if len(buffer) < length:
            break
        message = bytes(buffer[:length])
        del buffer[:length]
        yield message
    if len(buffer) > _MAX_MESSAGE_BYTES:
        raise FeedError(faults.NOT_VIDEO)
