"""Telling cameras, streams and files apart."""

import os
import threading
from functools import partial
from pathlib import Path

from prost.errors import InputError, SettingsError
from prost.video.address import redact, scheme
from prost.video.camera import ask_permission, read_camera
from prost.video.inputs import open_source
from prost.video.realtime import FeedError, LiveSource, Piped, Playback, Reconnecting
from prost.video.source import WHOLE, Reading
from prost.video.streams import SCHEMES, Request, Trust, stream_feed
from prost.video.streams.stdin import read_standard_input


def open_live(
    text: str,
    stop: threading.Event,
    *,
    size: tuple[int, int] | None = None,
    rate: float | None = None,
    timeout: float = 5.0,
    ca_file: Path | None = None,
    insecure: bool = False,
    packets: bool = False,
    copy: bool = False,
    parts: Reading = WHOLE,
) -> LiveSource:
    """Open a source and wait for its first frame. Only cameras can be asked for a ``size``.

    With ``packets``, frames bring what clips need for sound, and with ``copy`` for copying.
    ``parts`` names the stream, channel and slice of a file.
    """
    request = Request(timeout, rate, Trust(ca_file, insecure=insecure), packets, copy)
    if text == "-" or is_camera(text) or scheme(text):
        parts.refuse_parts("A live source")
    if text == "-":
        return Piped("standard input", partial(read_standard_input, request), stop, rate)
    if is_camera(text):
        camera = int(text) if text.isdecimal() else text
        name = f"camera {text}" if text.isdecimal() else text
        ask_permission(camera)
        return Reconnecting(name, partial(read_camera, camera, size, rate), stop, rate)
    if (protocol := scheme(text)) is not None:
        if protocol not in SCHEMES:
            raise SettingsError(f"{redact(text)}: an address starts with {', '.join(SCHEMES)}.")
        try:
            feed = stream_feed(text, request)
        except FeedError as error:
            raise InputError(f"{redact(text)}: {error}") from None
        return Reconnecting(redact(text), feed, stop, rate)
    if redact(text) != text and not os.path.exists(text):  # noqa: PTH110 (Path's can raise)
        raise InputError(
            f"{redact(text)}: no such file. The address of a stream starts with rtsp:// or http://."
        )
    return Playback(open_source(text, rate, parts._replace(packets=packets)), stop, rate)


def is_camera(text: str) -> bool:
    if (text.isdecimal() and len(text) < 4) or text.startswith(("/dev/video", "/dev/v4l/")):
        return True
    try:
        return Path(text).is_char_device()
    except OSError:
        return False
