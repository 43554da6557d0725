"""A video of each event, with its sound, which begins before the event does."""

import logging
from collections import deque
from pathlib import Path
from typing import NamedTuple, Protocol

import cv2
import numpy as np

from prost.safe_files import writing
from prost.video.copying import CopyWriter, can_copy
from prost.video.draw import Display
from prost.video.frames import Result
from prost.video.packets import Packet, Track
from prost.video.sinks import VideoWriter
from prost.video.timeline import LONGEST_PAUSE

MAX_HELD_BYTES = 256 * 2**20
_CATCH_UP = 2  # frames encoded for each that arrives; all at once would stall a live run
_ROUNDING = 1e-6

_log = logging.getLogger("prost")


class Clips(Protocol):
    def add(self, result: Result, earliest: float, hurry: bool = False) -> None:
        """Take every frame. ``earliest`` is when the next event can start, at the earliest.

        In a ``hurry``, an encoded clip leaves out the picture, and keeps the sound.
        """

    def start(self, path: Path, event_start: float) -> None:
        """Begin a clip with the frames that are held."""

    def finish(self) -> Path | None:
        """Complete the clip. Returns its path, if there is one."""


class ClipRecorder:
    """With ``copy``, clips are the source's own packets, if its frames bring any that suit."""

    def __init__(
        self, frame_rate: float, lead_in: float, *, copy: bool = False, pixel_aspect: float = 1
    ) -> None:
        self._lead_in, self._copy = lead_in, copy
        self._clips: _Encoded | _Copied = _Encoded(frame_rate, pixel_aspect)
        self._is_open = self._warned = False

    def add(self, result: Result, earliest: float, hurry: bool = False) -> None:
        if self._copy and not self._is_open and is_copyable(result.packets):
            self._clips, self._copy = _Copied(), False
        self._clips.add(result, hurry)
        self._clips.forget_before((result.time if self._is_open else earliest) - self._lead_in)

    def start(self, path: Path, event_start: float) -> None:
        if self._copy and not self._warned:  # a stream's packets may yet come
            _log.warning("This input cannot be copied, so its clips are encoded.")
            self._warned = True
        with writing(path.parent):
            path.parent.mkdir(exist_ok=True)
        self._clips.forget_before(event_start - self._lead_in)
        self._is_open = True
        self._clips.start(path)

    def finish(self) -> Path | None:
        self._is_open = False
        return self._clips.finish()


def is_copyable(packets: tuple[Packet, ...]) -> bool:
    return any(packet.track.is_video and can_copy(packet.track) for packet in packets)


class _Held(NamedTuple):
    time: float
    duration: float
    jpeg: np.ndarray  # two seconds of raw 1080p would take 370 MB
    sound: list[Packet]


class _Encoded:
    def __init__(self, frame_rate: float, pixel_aspect: float) -> None:
        self._frame_rate, self._pixel_aspect = frame_rate, pixel_aspect
        self._display = Display()
        self._sound: Track | None = None
        self._pending_sound: list[Packet] = []  # since the last picture
        self._recent: deque[_Held] = deque()
        self._recent_bytes = 0
        self._unwritten: deque[_Held] = deque()
        self._writer: VideoWriter | None = None

    def add(self, result: Result, hurry: bool) -> None:
        for packet in result.packets:
            self._sound = packet.track.sound if packet.track.is_video else packet.track
        self._pending_sound += [packet for packet in result.packets if not packet.track.is_video]
        if hurry and self._recent:
            return
        image = self._display(result.frame)
        jpeg = cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, 92))[1]
        held, self._pending_sound = (
            _Held(result.time, result.duration, jpeg, self._pending_sound),
            [],
        )
        self._recent.append(held)
        self._recent_bytes += jpeg.size
        if self._unwritten:
            self._unwritten.append(held)
            self._write_held(_CATCH_UP)
        else:
            self._write(image, held)

    def forget_before(self, time: float) -> None:
        while len(self._recent) > 1 and (
            self._recent[0].time < time - _ROUNDING or self._recent_bytes > MAX_HELD_BYTES
        ):
            self._recent_bytes -= self._recent.popleft().jpeg.size

    def start(self, path: Path) -> None:
        self._writer = VideoWriter(
            path,
            self._frame_rate,
            pixel_aspect=self._pixel_aspect,
            sound=self._sound,
            longest_pause=LONGEST_PAUSE,
        )
        self._unwritten = self._recent.copy()

    def finish(self) -> Path | None:
        self._write_held(len(self._unwritten))
        writer, self._writer = self._writer, None
        if writer is None:
            return None
        writer.close(self._pending_sound)
        return writer.path

    def _write_held(self, count: int) -> None:
        for _ in range(min(count, len(self._unwritten))):
            held = self._unwritten.popleft()
            image = cv2.imdecode(held.jpeg, cv2.IMREAD_COLOR)
            assert image is not None
            self._write(image, held)

    def _write(self, image: np.ndarray, held: _Held) -> None:
        # Drop a writer that fails, or `finish` would report a broken clip as complete.
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.write(image, held.time, held.duration, held.sound)
            self._writer = writer


class _Copied:
    def __init__(self) -> None:
        self._groups: deque[list[Packet]] = deque()  # each from a key frame to the next
        self._held_bytes = 0
        self._path: Path | None = None  # of the clip that is wanted
        self._writer: CopyWriter | None = None
        self._files: list[Path] = []

    def add(self, result: Result, hurry: bool) -> None:
        for packet in result.packets:
            if _is_key(packet):
                self._groups.append([])
            if self._groups:
                self._groups[-1].append(packet)
                self._held_bytes += _size(packet)
            self._write(packet)

    def forget_before(self, time: float) -> None:
        groups = self._groups
        while self._held_bytes > MAX_HELD_BYTES or (
            len(groups) > 1 and groups[1][0].time <= time + _ROUNDING
        ):
            self._held_bytes -= sum(map(_size, groups.popleft()))

    def start(self, path: Path) -> None:
        self._path, self._files = path, []
        for group in self._groups:
            for packet in group:
                self._write(packet)

    def finish(self) -> Path | None:
        writer, self._writer, self._path = self._writer, None, None
        if writer is None:
            return None
        writer.close()
        return self._files[0]

    def _write(self, packet: Packet) -> None:
        # Drop the clip if writing fails, or `finish` would report it as complete.
        path, writer, self._path, self._writer = self._path, self._writer, None, None
        if path is None:
            return
        if _is_key(packet) and (writer is None or writer.track.signature != packet.track.signature):
            name = path.stem
            if writer is not None:
                writer.close()
                name += f"-{len(self._files) + 1}"
                _log.warning(f"{writer.path}: the encoding changes, so it goes on as {name}.")
            writer = CopyWriter(path.with_stem(name), packet)
            self._files.append(writer.path)
        fits = writer is not None and writer.track.signature == packet.track.signature
        if writer is not None and (fits or not packet.track.is_video):
            writer.write(packet)
        self._path, self._writer = path, writer


def _is_key(packet: Packet) -> bool:
    return packet.is_key and packet.track.is_video and can_copy(packet.track)


def _size(packet: Packet) -> int:
    return len(packet.data) + sum(4 * packet.track.channels * s.samples for s in packet.samples)
