"""The sources of ``prost.segment``: recordings, streams, and a program's own frames."""

import math
import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prost.ahead import Reopen
from prost.errors import InputError
from prost.model.images import checked_image, on_host
from prost.video import open_source
from prost.video.address import scheme
from prost.video.frames import Frame
from prost.video.source import DEFAULT_FRAME_RATE, Reading


@dataclass(frozen=True)
class Opened:
    frames: Iterable[Frame]
    close: Callable[[], None]
    reopen: Reopen | None = None  # a recording can be read twice, and its results can wait
    is_file: bool = False
    shape: tuple[int, ...] | None = None  # if it is known before the first frame is taken
    warnings: list[str] = field(default_factory=list)
    is_time_lapse: bool = False
    pixel_aspect: float = 1.0
    is_live: bool = False  # its frames do not wait


def open_any(source: Any, fps: float | None, reading: Reading) -> Opened:
    if isinstance(source, str) and scheme(source) is not None and not os.path.exists(source):  # noqa: PTH110
        return _open_stream(source, fps, reading)
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        file = open_source(path, fps, reading)
        reopen = None if path == "-" else lambda: open_source(path, fps, reading)
        return Opened(
            file,
            file.close,
            reopen,
            True,
            file.frame_shape,
            file.warnings,
            file.is_time_lapse,
            file.pixel_aspect,
        )
    reading.refuse_parts("A list of frames")
    shape: tuple[int, ...] = getattr(source, "shape", ())
    if not isinstance(source, Iterable) or len(shape) == 2 or shape[2:] in ((1,), (3,), (4,)):
        raise InputError(
            "The source must be a path, a stream's address, or many frames in a list or from a "
            f"generator, not {'one frame' if shape else type(source).__name__}."
        )

    def read() -> Generator[Frame, None, None]:
        return _within(_timed(source, fps or DEFAULT_FRAME_RATE), reading)

    frames = read()
    if not isinstance(source, Sequence | np.ndarray):
        return Opened(frames, frames.close)
    first = next(_timed(source, 1), None)  # so that a list of anything else is refused at once
    size = first.image.shape if first else None
    return Opened(frames, frames.close, lambda: closing(read()), shape=size)


def _open_stream(address: str, fps: float | None, reading: Reading) -> Opened:
    from prost.video.live_inputs import open_live

    stop = threading.Event()
    stream = open_live(address, stop, rate=fps, parts=reading)
    # Not by the frames' times alone, because the stream may be down when the time is up.
    timer = threading.Timer(min(reading.end + 1, threading.TIMEOUT_MAX), stop.set)
    timer.daemon = True
    warnings: list[str] = []

    def frames() -> Iterator[Frame]:
        if reading.end < math.inf:
            timer.start()
        yield from _within(stream, reading)

    def note(kind: str, message: str) -> None:
        if kind == "source_lost" and message not in warnings:
            warnings.append(message)

    def close() -> None:
        timer.cancel()
        stream.close()

    stream.notify = note
    return Opened(frames(), close, shape=stream.frame_shape, warnings=warnings, is_live=True)


def _timed(images: Iterable[Any], rate: float) -> Iterator[Frame]:
    for index, given in enumerate(images):
        # A copy, as a camera's driver fills one buffer again and again.
        image = np.array(on_host(checked_image(given))[..., :3])
        yield Frame(index, index / rate, 1 / rate, image[..., 0] if image.shape[2] == 1 else image)


def _within(frames: Iterable[Frame], reading: Reading) -> Generator[Frame, None, None]:
    for frame in frames:
        if frame.time >= reading.end - 1e-6:
            return
        if not reading.is_early(frame.time):
            yield frame
