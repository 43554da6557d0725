"""A video of each event, which begins before the event does."""

from collections import deque
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from prost.files import writing
from prost.video.draw import Display
from prost.video.frames import Result
from prost.video.sinks import VideoWriter

MAX_HELD_BYTES = 256 * 2**20
_CATCH_UP = 2  # frames encoded for each that arrives; all at once would stall a live run


class _Held(NamedTuple):
    time: float
    duration: float
    jpeg: np.ndarray  # two seconds of raw 1080p would take 370 MB


class ClipRecorder:
    def __init__(self, frame_rate: float, lead_in: float) -> None:
        self._frame_rate = frame_rate
        self._lead_in = lead_in
        self._display = Display()
        self._recent: deque[_Held] = deque()
        self._recent_bytes = 0
        self._unwritten: deque[_Held] = deque()
        self._writer: VideoWriter | None = None

    def add(self, result: Result, earliest: float) -> None:
        """Take every frame. ``earliest`` is when the next event can start, at the earliest."""
        image = self._display(result.frame)
        jpeg = cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, 92))[1]
        held = _Held(result.time, result.duration, jpeg)
        self._recent.append(held)
        self._recent_bytes += jpeg.size
        if self._writer is None:
            self._forget_before(earliest)
            return
        self._forget_before(result.time)
        if self._unwritten:
            self._unwritten.append(held)
            self._write_held(_CATCH_UP)
        else:
            self._write(image, result.time, result.duration)

    def start(self, path: Path, event_start: float) -> None:
        """Begin a clip with the frames that are held."""
        self._forget_before(event_start)
        with writing(path.parent):
            path.parent.mkdir(exist_ok=True)
        self._writer = VideoWriter(path, self._frame_rate)
        self._unwritten = self._recent.copy()

    def finish(self) -> Path | None:
        """Complete the clip. Returns its path, if there is one."""
        self._write_held(len(self._unwritten))
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()
        return writer.path if writer else None

    def _forget_before(self, start: float) -> None:
        while len(self._recent) > 1 and (
            self._recent[0].time < start - self._lead_in - 1e-6
            or self._recent_bytes > MAX_HELD_BYTES
        ):
            self._recent_bytes -= self._recent.popleft().jpeg.size

    def _write_held(self, count: int) -> None:
        for _ in range(min(count, len(self._unwritten))):
            time, duration, jpeg = self._unwritten.popleft()
            image = cv2.imdecode(jpeg, cv2.IMREAD_COLOR)
            assert image is not None
            self._write(image, time, duration)

    def _write(self, image: np.ndarray, time: float, duration: float) -> None:
        # A writer that has failed is let go, or `finish` would pass off the rest as the clip.
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.write(image, time, duration)
            self._writer = writer
