"""What an HTTP address serves: a stream, a playlist or a still picture."""

from collections.abc import Generator
from contextlib import closing

from prost.video.realtime import FeedError, Picture
from prost.video.streams import faults, hls, snapshots
from prost.video.streams.connection import read_pictures
from prost.video.streams.request import Request
from prost.video.streams.web import Answer, Client

_ENDLESS_BYTES = 999_999_999  # some cameras announce a length that they never reach


class WebFeed:
    """Each call connects anew, and finds out by the content how to read it."""

    def __init__(self, url: str, request: Request) -> None:
        self._url, self._request = url, request
        self._client = Client(url, request)
        self._playlists = hls.Playlists(self._client, request)

    def __call__(self) -> Generator[Picture, None, None]:
        with closing(self._client.get(self._url)) as answer:
            if hls.is_playlist(answer):
                yield from self._playlists.read(answer)
            elif snapshots.is_still(answer):
                yield from snapshots.poll(self._client, self._url, answer, self._request)
            elif _is_recording(answer):
                raise FeedError(faults.RECORDING)
            else:  # it may be an SDP file, which describes a stream of RTP packets
                yield from read_pictures(answer, self._request, {"protocol_whitelist": "rtp,udp"})


def _is_recording(answer: Answer) -> bool:
    kind = answer.headers.get_content_type()
    if not answer.length or not kind.startswith(("video/", "application/octet-stream")):
        return False
    return answer.length < _ENDLESS_BYTES or answer.headers["Accept-Ranges"] == "bytes"
