"""RTMP, UDP and TCP, which FFmpeg receives by itself."""

from collections.abc import Generator
from urllib.parse import urlsplit

from prost.video.realtime import Picture
from prost.video.streams import faults
from prost.video.streams.connection import read_pictures
from prost.video.streams.request import Request


def read_rtmp(url: str, request: Request) -> Generator[Picture, None, None]:
    options = {"protocol_whitelist": "rtmp,rtmps,tcp,tls"}
    if (parts := urlsplit(url)).scheme == "rtmps":
        try:  # FFmpeg checks the certificate too, but does not say what is wrong with it
            request.trust.connect(parts.hostname or "", parts.port or 443, request.timeout).close()
        except (OSError, UnicodeError) as error:
            raise faults.of_socket(error, request.timeout) from None
        options |= request.trust.ffmpeg_options()
    yield from read_pictures(url, request, options)


def read_socket(url: str, request: Request) -> Generator[Picture, None, None]:
    protocol = urlsplit(url).scheme
    options = {"protocol_whitelist": protocol}
    if protocol == "udp":  # a key frame comes at once, and what the system cannot hold is lost
        options |= {"buffer_size": str(4 * 2**20), "overrun_nonfatal": "1"}
    else:  # FFmpeg would probe a megabyte of bare MJPEG before it starts
        options |= {"formatprobesize": str(2**15), "analyzeduration": "1000000"}
    return read_pictures(url, request, options)
