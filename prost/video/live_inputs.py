"""Telling cameras, streams and files apart."""

import os
import threading
from functools import partial
from pathlib import Path

from prost.errors import InputError, SettingsError
from prost.video.address import redact, scheme
from prost.video.camera import ask_permission, read_camera
from prost.video.inputs import open_source
from prost.video.realtime import Feed, FeedError, LiveSource, Piped, Playback, Reconnecting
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
    decode: bool = True,
    parts: Reading = WHOLE,
) -> LiveSource:
    """Open a source and wait for its first frame. Only cameras can be asked for a ``size``.

    With ``packets``, frames bring what clips need for sound, and with ``copy`` for copying.
    Without ``decode``, a stream's frames may bring nothing else.
    ``parts`` names the stream, channel and slice of a file.
    """
    request = Request(timeout, rate, Trust(ca_file, insecure=insecure), packets, copy, decode)
    if text == "-" or is_camera(text) or scheme(text):
        parts.refuse_parts("A live source")
    if text == "-":
        return Piped("standard input", partial(read_standard_input, request), stop, rate)
    if is_camera(text):
        camera = int(text) if text.isdecimal() else text
        name = f"camera {text}" if text.isdecimal() else text
        ask_permission(camera)
        return Reconnecting(name, partial(read_camera, camera, size, rate), stop, rate)
    if scheme(text):
        return Reconnecting(redact(text), _feed(text, request), stop, rate)
    if redact(text) != text:
        _need_file(text)
    return Playback(open_source(text, rate, parts._replace(packets=packets)), stop, rate)


def check_source(text: str, *, for_copying: bool = False) -> None:
    """Raise for a source that no second attempt can mend. Nothing is contacted."""
    if text == "-" or is_camera(text):
        if for_copying:
            raise SettingsError("--record-from takes the address of a stream.")
    elif scheme(text):
        _feed(text, Request(1))
    elif not text.startswith("/dev/"):  # a device may yet be plugged in
        _need_file(text)


def _feed(address: str, request: Request) -> Feed:
    if scheme(address) not in SCHEMES:
        raise SettingsError(f"{redact(address)}: an address starts with {', '.join(SCHEMES)}.")
    try:
        return stream_feed(address, request)
    except FeedError as error:
        raise InputError(f"{redact(address)}: {error}") from None


def _need_file(text: str) -> None:
    if not os.path.exists(text):  # noqa: PTH110 (Path's can raise)
        raise InputError(
            f"{redact(text)}: no such file. The address of a stream starts with rtsp:// or http://."
        )


def is_camera(text: str) -> bool:
    if (text.isdecimal() and len(text) < 4) or text.startswith(("/dev/video", "/dev/v4l/")):
        return True
    try:
        return Path(text).is_char_device()
    except OSError:
        return False
