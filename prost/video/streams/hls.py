"""HLS. FFmpeg follows the playlists, and asks us for every file that they name."""

import base64
import re
from collections.abc import Generator
from contextlib import closing
from urllib.parse import urlsplit

import av

from prost.video.pyav import open_input, stop_reading
from prost.video.realtime import FeedError, Picture
from prost.video.streams import faults
from prost.video.streams.connection import KEY_FRAME_PATIENCE, Connection, opened
from prost.video.streams.pacing import Pacer
from prost.video.streams.request import Request
from prost.video.streams.web import Answer, Client
from prost.video.streams.wire import Wire

_SIGNATURE = b"#EXTM3U"
_BEFORE_SIGNATURE = b"\xef\xbb\xbf\r\n\t "  # a byte-order mark or blank lines
_ENCRYPTED = "crypto+"  # FFmpeg puts it before the address of such a segment
_MAX_BYTES = 64 * 2**20
_MAX_FAILURES = 2
_LONGEST_SEGMENT = 60  # seconds
_OPTIONS = {
    "http_persistent": "0",  # these two work only with FFmpeg's own client
    "http_multiple": "0",
    "max_reload": "1000",  # our timeout decides when a playlist has stalled
    "live_start_index": "-2",  # one segment to play, and one in reserve
    # FFmpeg checks names so as to open no local file, which our client never does.
    "allowed_extensions": "ALL",
    "allowed_segment_extensions": "ALL",
    "extension_picky": "0",
}


def is_playlist(answer: Answer) -> bool:
    return answer.peek(2 * len(_SIGNATURE)).lstrip(_BEFORE_SIGNATURE).startswith(_SIGNATURE)


class Playlists:
    """The playlists of one source, over all its connections."""

    def __init__(self, client: Client, request: Request) -> None:
        self._client, self._request = client, request
        self._segment_seconds = 1
        self._newest: dict[str, int] = {}  # for each playlist, the number of its last segment
        self._played: dict[str, int] = {}  # the same when the last connection ended
        self._main = Wire()  # the first playlist, which also keeps the last fault
        self._failures = 0  # since the last segment

    def read(self, answer: Answer) -> Generator[Picture, None, None]:
        self._main = main = self._playlist(answer)
        self._failures, timeout = 0, self._request.timeout
        with opened(
            main,
            self._request,
            _OPTIONS,
            format="hls",
            io_open=self._open,
            timeout=(KEY_FRAME_PATIENCE * timeout, None),
        ) as container:
            if container.duration:
                raise main.fault or FeedError(faults.RECORDING)
            if self._newest == self._played:  # or its last seconds would be played over and over
                raise main.fault or FeedError("its playlist has stopped growing.")
            for stream in (*container.streams.video[1:], *container.streams.audio[1:]):
                stop_reading(stream)
            pacer = Pacer(self._segment_seconds)
            with closing(Connection(container, main, self._request, pacer)) as connection:
                try:
                    yield from connection.pictures(timeout + self._segment_seconds)
                finally:
                    self._played = dict(self._newest)

    def _open(self, url: str, flags: int, options: dict[str, str]) -> Wire:
        """What cannot be had is an empty file: FFmpeg skips such a segment."""
        if self._main.abandoned or self._failures >= _MAX_FAILURES:
            return Wire()
        try:
            return self._fetch(url, options)
        except FeedError as fault:
            self._main.fault = fault
            self._failures += 1
            return Wire()

    def _fetch(self, url: str, options: dict[str, str]) -> Wire:
        headers = {}
        if "end_offset" in options:
            headers["Range"] = f"bytes={options.get('offset', 0)}-{int(options['end_offset']) - 1}"
        answer = self._client.get(url.removeprefix(_ENCRYPTED), headers)
        with closing(answer):
            if is_playlist(answer):
                return self._playlist(answer)
            answer.limit(self._request.timeout + 2 * self._segment_seconds)
            data = answer.whole(_MAX_BYTES)
        if url.startswith(_ENCRYPTED):
            data = _decrypt(data, options)
        self._main.fault, self._failures = None, 0
        return Wire(data)

    def _playlist(self, answer: Answer) -> Wire:
        text = answer.whole(_MAX_BYTES).lstrip(_BEFORE_SIGNATURE)
        if seconds := _number(b"#EXT-X-TARGETDURATION", text):
            self._segment_seconds = min(seconds, _LONGEST_SEGMENT)
        if segments := text.count(b"#EXTINF"):
            first = _number(b"#EXT-X-MEDIA-SEQUENCE", text)
            self._newest[urlsplit(answer.url).path.rpartition("/")[2]] = first + segments
        file = Wire(text)
        file.name = answer.url  # which the addresses in it are relative to
        return file


def _number(tag: bytes, playlist: bytes) -> int:
    match = re.search(tag + rb":\s*(\d{1,20})", playlist)
    return int(match[1]) if match else 0


def _decrypt(segment: bytes, options: dict[str, str]) -> bytes:
    """Python has no AES, and FFmpeg offers its own only as a protocol."""
    address = f"crypto:data:video/mp2t;base64,{base64.b64encode(segment).decode()}"
    settings = {"protocol_whitelist": "crypto,data", "key": options["key"], "iv": options["iv"]}
    try:
        with open_input(address, format="data", container_options=settings) as plain:
            return b"".join(map(bytes, plain.demux()))
    except av.FFmpegError:
        raise FeedError("a segment of it cannot be decrypted.") from None
