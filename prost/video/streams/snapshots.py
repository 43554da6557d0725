"""Addresses that give one picture a request."""

import time
from collections.abc import Generator
from contextlib import closing
from time import monotonic

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from prost.video.pyav import reformat
from prost.video.realtime import FeedError, Picture
from prost.video.source import MAX_PIXELS
from prost.video.streams.request import Request
from prost.video.streams.web import Client

DEFAULT_RATE = 5.0
MAX_BYTES = 64 * 2**20
PNG_START = b"\x89PNG"


def picture(data: bytes) -> Picture:
    arrived = monotonic()
    return Picture(_decode(data, VideoReformatter()), arrived, polled=True)


def poll(client: Client, url: str, request: Request) -> Generator[Picture, None, None]:
    """The pictures after the first.

    Cameras refuse a request now and then, so faults count only once they last the timeout.
    """
    interval = 1 / (request.rate or DEFAULT_RATE)
    converter = VideoReformatter()
    due = monotonic()
    failing_since = None
    while True:
        due = max(due + interval, monotonic())
        time.sleep(max(due - monotonic(), 0))
        try:
            with closing(client.get(url, {"Cache-Control": "no-cache"})) as answer:
                data, arrived = answer.whole(MAX_BYTES), monotonic()
            image = _decode(data, converter)
        except FeedError:
            failing_since = failing_since or due
            if monotonic() - failing_since >= request.timeout:
                raise
        else:
            failing_since = None
            yield Picture(image, arrived, polled=True)


def _decode(data: bytes, converter: VideoReformatter) -> np.ndarray:
    decoder = av.CodecContext.create("png" if data.startswith(PNG_START) else "mjpeg", "r")
    decoder.thread_count = 1
    # A picture that is cut off would be filled up with grey, and look like motion.
    decoder.options = {"max_pixels": str(MAX_PIXELS), "err_detect": "explode"}
    try:
        return reformat(converter, decoder.decode(av.Packet(data))[0], "bgr24").to_ndarray()
    except (av.FFmpegError, IndexError):
        raise FeedError("its picture is damaged, too large, or neither JPEG nor PNG.") from None
