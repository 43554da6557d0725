"""Live video from an address or from standard input. Each protocol has a module."""

from collections.abc import Callable, Generator
from functools import partial
from urllib.parse import urlsplit

from prost.video.realtime import FeedError, Picture
from prost.video.streams.direct import read_rtmp, read_socket
from prost.video.streams.http import WebFeed
from prost.video.streams.request import Request
from prost.video.streams.rtsp import read_rtsp
from prost.video.streams.srt import read_srt
from prost.video.streams.tls import Trust

__all__ = ["SCHEMES", "Request", "Trust", "stream_feed"]

_READERS = {
    "rtsp": read_rtsp,
    "rtsps": read_rtsp,
    "rtmp": read_rtmp,
    "rtmps": read_rtmp,
    "srt": read_srt,
    "udp": read_socket,
    "tcp": read_socket,
}
SCHEMES = ("rtsp", "rtsps", "http", "https", "rtmp", "rtmps", "srt", "udp", "tcp")
_NEED_A_PORT = ("srt", "udp", "tcp")  # and may leave out the host, to listen


def stream_feed(url: str, request: Request) -> Callable[[], Generator[Picture, None, None]]:
    """Each call of the result connects, and gives the pictures of that connection."""
    scheme, rest = url.split(":", 1)
    scheme = scheme.lower()
    url = f"{scheme}:{rest}"
    _check(url)
    if scheme in _READERS:
        return partial(_READERS[scheme], url, request)
    return WebFeed(url, request)


def _check(url: str) -> None:
    try:
        parts = urlsplit(url)
        needs_port = parts.scheme in _NEED_A_PORT
        if parts.port == 0 or not (parts.hostname or needs_port) or not url.isprintable():
            raise ValueError
    except ValueError:
        raise FeedError(
            "not a valid address. In a password, write / ? # [ ] as %2F %3F %23 %5B %5D."
        ) from None
    if needs_port and parts.port is None:
        raise FeedError(f"the port is missing. Write {parts.scheme}://host:port.")
