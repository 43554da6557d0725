"""What an HTTP address serves: a stream, a playlist or a still picture."""

from collections.abc import Generator
from contextlib import closing

from prost.video.realtime import FeedError, Picture
from prost.video.streams import faults, hls, snapshots
from prost.video.streams.connection import read_pictures
from prost.video.streams.mjpeg import Mjpeg
from prost.video.streams.request import Request
from prost.video.streams.web import Answer, Client
from prost.video.streams.wire import JPEG_START

_ENDLESS_BYTES = 999_999_999  # some cameras announce a length that they never reach
_MJPEG_TYPES = ("multipart/", "video/x-motion-jpeg", "video/mjpeg", "video/x-mjpeg", "video/x-jpeg")
# FFmpeg's name of the format, and how it begins. A server that says otherwise is not believed.
_FORMATS = {
    "video/mp2t": ("mpegts", b"G"),
    "video/x-flv": ("flv", b"FLV"),
    "video/h264": ("h264", b"\0\0"),
    "video/h265": ("hevc", b"\0\0"),
}
_HOLDS_MORE_PICTURES = b"MPF\0"  # a photograph, with its previews appended


class WebFeed:
    """Each call connects anew. The content type says how to read it, or else the first bytes."""

    def __init__(self, url: str, request: Request) -> None:
        self._url, self._request = url, request
        self._client = Client(url, request)
        self._playlists = hls.Playlists(self._client, request)

    def __call__(self) -> Generator[Picture, None, None]:
        with closing(self._client.get(self._url)) as answer:
            kind, start = answer.headers.get_content_type(), answer.peek(4)
            is_finite = answer.length is not None and answer.length < _ENDLESS_BYTES
            if kind.startswith(_MJPEG_TYPES) or answer.peek(8).lstrip().startswith(b"--"):
                yield from self._read_mjpeg(Mjpeg(answer))
            elif hls.is_playlist(answer):
                yield from self._playlists.read(answer)
            elif start.startswith(JPEG_START) and not is_finite:
                yield from self._read_jpegs(answer)
            elif start.startswith((JPEG_START, snapshots.PNG_START)):
                yield snapshots.picture(answer.whole(snapshots.MAX_BYTES))
                yield from snapshots.poll(self._client, self._url, self._request)
            elif _is_recording(answer):
                raise FeedError(faults.RECORDING)
            else:  # it may be an SDP file, which describes a stream of RTP packets
                name, signature = _FORMATS.get(kind, (None, b""))
                name = name if start.startswith(signature) else None
                options = {"protocol_whitelist": "rtp,udp"}
                yield from read_pictures(answer, self._request, options, format=name)

    def _read_mjpeg(self, pictures: Mjpeg) -> Generator[Picture, None, None]:
        if not pictures.peek(1):
            raise FeedError(faults.NOT_VIDEO)
        yield from read_pictures(pictures, self._request, {}, format="mpjpeg")

    def _read_jpegs(self, answer: Answer) -> Generator[Picture, None, None]:
        """Only what follows the first picture tells a still picture from a stream."""
        pictures = Mjpeg(answer)
        first = pictures.next_picture()
        yield snapshots.picture(first)
        pictures.limit(self._request.timeout)
        if _HOLDS_MORE_PICTURES not in first[: 2**17] and pictures.peek(1):
            yield from self._read_mjpeg(pictures)
        else:
            answer.close()
            yield from snapshots.poll(self._client, self._url, self._request)


def _is_recording(answer: Answer) -> bool:
    kind = answer.headers.get_content_type()
    if not answer.length or not kind.startswith(("video/", "application/octet-stream")):
        return False
    return answer.length < _ENDLESS_BYTES or answer.headers["Accept-Ranges"] == "bytes"
