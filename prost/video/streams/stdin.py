"""Video on standard input."""

import math
import os
from collections.abc import Generator
from contextlib import closing

from prost.video.pyav import has_times
from prost.video.realtime import FeedError, Picture, Silence
from prost.video.streams.connection import RESERVE_SECONDS, Connection, opened
from prost.video.streams.pacing import Pacer
from prost.video.streams.request import Request
from prost.video.streams.wire import Pipe

_HINT = "Pipe MPEG-TS, Matroska, fragmented MP4, H.264 or MJPEG into it."


def read_standard_input(request: Request) -> Generator[Picture | Silence, None, None]:
    """It cannot be opened a second time, so a silence is reported and waited out."""
    try:
        pipe = None if os.isatty(0) else Pipe(os.dup(0), request.timeout)
    except OSError:
        pipe = None
    if pipe is None:
        raise FeedError(f"nothing is connected to it. {_HINT}")
    started = False
    try:
        for item in _read(pipe, request):
            started = True
            yield item
    except Silence:
        raise
    except FeedError:
        if not started:
            raise FeedError(f"it gives no video that can be read as it comes. {_HINT}") from None
        if not pipe.ended:  # a sender that is stopped breaks off anywhere, which is no fault
            raise
    finally:
        pipe.abandoned = True


def _read(pipe: Pipe, request: Request) -> Generator[Picture | Silence, None, None]:
    with opened(pipe, request, {}) as container:
        pipe.timeout = math.inf
        # Whatever feeds the pipe may send a recording as fast as it can.
        pacer = Pacer(RESERVE_SECONDS) if has_times(container) else None
        with closing(Connection(container, pipe, request, pacer)) as connection:
            while True:
                try:
                    yield from connection.pictures(request.timeout)
                    return
                except Silence as silence:
                    if pipe.fault:
                        raise
                    yield silence
