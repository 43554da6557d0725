"""RTSP, directly or through the relay."""

from collections.abc import Generator
from contextlib import closing

from prost.video.realtime import FeedError, Picture
from prost.video.streams.connection import read_pictures
from prost.video.streams.faults import LoginRefused
from prost.video.streams.login import Login
from prost.video.streams.request import Request
from prost.video.streams.rtsp_relay import Relay


def read_rtsp(url: str, request: Request) -> Generator[Picture, None, None]:
    options = {
        "allowed_media_types": "video+audio" if request.packets else "video",
        "analyzeduration": "200000",  # microseconds; the camera has described its streams
    }
    if url.startswith("rtsp:"):
        # UDP loses packets, which smears the picture and looks like motion.
        direct = {"protocol_whitelist": "tcp,rtp,udp", "rtsp_flags": "prefer_tcp"}
        try:
            yield from read_pictures(url, request, options | direct)
            return
        except LoginRefused:  # perhaps only because FFmpeg does not know the kind of digest
            if not Login(url).given:
                raise
    with closing(Relay(url, request)) as relay:
        try:
            relayed = {"protocol_whitelist": "tcp", "rtsp_transport": "tcp"}
            yield from read_pictures(relay.url, request, options | relayed)
        except FeedError as error:
            raise relay.fault or error from None
