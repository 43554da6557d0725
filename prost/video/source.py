"""What every source on disk shares: one frame format throughout, and a record of faults."""

import math
import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import cv2
import numpy as np

from prost.errors import InputError, SettingsError
from prost.video.dates import Recorded, from_name
from prost.video.frames import Frame
from prost.video.timeline import MAX_GAP_SECONDS

if TYPE_CHECKING:
    from prost.video.packets import Packet

DEFAULT_FRAME_RATE = 25.0  # FFmpeg's choice for input without times
MAX_PIXELS = 8192 * 8192
MAX_SIDE = 16384  # for the model, and for H.264
MAX_WARNINGS = 100
MAX_PEEKED_BYTES = 150 * 2**20
STANDARD_INPUT = Path("-")
PASSED_OVER = np.empty((0, 0), np.uint8)  # stands for the image of a frame before the start
_ROUNDING = 1e-6


class Reading(NamedTuple):
    """Which frames to give, by their times, and what with them."""

    start: float = 0.0
    end: float = math.inf
    packets: bool = False  # fill `Frame.packets`
    stop: threading.Event | None = None  # ends a wait for the start, or for a pipe
    retime: bool = False  # a given frame rate also replaces the input's own times
    zone: tzinfo | None = None  # of dates that name none
    # Which of several, by a number from 1. A channel may have a name.
    stream: int | None = None
    channel: str | None = None
    slice: int | None = None

    def is_early(self, time: float) -> bool:
        return time < self.start - _ROUNDING

    def refuse_parts(self, what: str) -> None:
        if (self.stream, self.channel, self.slice) != (None, None, None):
            raise SettingsError(f"{what} has no streams, channels or slices to choose among.")

    def is_stopped(self) -> bool:
        return self.stop is not None and self.stop.is_set()


WHOLE = Reading()


class Scan(NamedTuple):
    """A reduced reading: frames of this size, at least ``step`` seconds apart."""

    width: int
    height: int
    step: float


class Part(NamedTuple):
    path: Path
    start: float  # on the recording's timeline
    first_index: int


class OutOfSpan(InputError):
    """The input has frames, but none from the start to the end that were asked for."""

    def __init__(
        self,
        message: str,
        seconds_read: float = 0,
        frames_read: int = 0,
        recorded: Recorded | None = None,
    ) -> None:
        super().__init__(message)
        self.seconds_read, self.frames_read, self.recorded = seconds_read, frames_read, recorded


class FileSource:
    """Frames from disk, all with the size, channels and depth of the first. Read it once.

    ``frame_rate`` is for input that has no times of its own.
    """

    choices: tuple[str, ...] = ()  # the fields of `Reading` that pick a part of this kind of input

    def __init__(
        self, path: Path, frame_rate: float | None = None, reading: Reading = WHOLE
    ) -> None:
        self.path, self.reading = path, reading
        self.seconds_read, self.frames_read = 0.0, 0  # also those before the start
        self.scanning: Scan | None = None
        self.skimming = 0.0  # the least time between the frames that are wanted
        self.was_stopped = False  # before its end, by `reading.stop`
        self.parts: list[Part] = []
        self.recorded: Recorded | None = None
        self.dates: dict[Path, Recorded | None] = {}  # of the parts
        self.longest_pause: float = MAX_GAP_SECONDS  # that a video of it should show
        self._peeked: deque[Frame | InputError] = deque()
        self.frame_rate = frame_rate or DEFAULT_FRAME_RATE
        self._given_rate = frame_rate
        self.frame_count: int | None = None
        self.pixel_aspect = 1.0  # a pixel's width over its height, as a player shows it
        self.warnings: list[str] = []
        self.damaged = False  # some of the input was lost or garbled; `warnings` says where
        self._scale: tuple[float, float] | None = None
        for kind in ("stream", "channel", "slice"):
            if kind not in self.choices:
                self.choose(kind, 1, "")
        self._frames = self._read()
        self._next = self._advance()  # decoding a frame is the only proof that the input is usable
        if self._next is None:
            self.close()
            raise self._out_of_span() if self.seconds_read else self._unusable()
        height, width = self._next.image.shape[:2]
        if max(height, width) > MAX_SIDE:
            self.close()
            raise InputError(
                f"{self.name}: its frames are {width}x{height}, and a side may have at most "
                f"{MAX_SIDE} pixels. Scale it down first."
            )
        self.recorded = self.recorded or from_name(path)
        if not self.parts:
            self._add_part(Part(path, 0.0, 0), self.recorded)
        self.first_packets = self._next.packets
        self.frame_shape: tuple[int, ...] = self._next.image.shape
        self._dtype = self._next.image.dtype
        self._conformed = self._conforming()

    @property
    def name(self) -> str:
        """For a message about the whole of it."""
        return str(self.path)

    def _add_part(self, part: Part, recorded: Recorded | None) -> None:
        self.dates[part.path] = recorded
        self.parts.append(part)

    def choose(self, kind: str, count: int, listing: str, names: Sequence[str] = ()) -> int:
        """The place of the stream, channel or slice that was asked for, or else of the first."""
        wanted = getattr(self.reading, kind)
        if wanted is None:
            if count > 1:
                self.warn(f"it has the {kind}s {listing}. The first is read; see --{kind}.")
            return 0
        if str(wanted).isdecimal() and 1 <= int(wanted) <= count:
            return int(wanted) - 1
        for place, name in enumerate(names[:count]):
            if name.casefold() == str(wanted).casefold():
                return place
        has = f"Choose among {listing}" if count > 1 else f"It has only one: leave out --{kind}"
        raise InputError(f"{self.name}: it has no {kind} {wanted}. {has}.")

    def _read(self) -> Generator[Frame, None, None]:
        """Grey or BGR frames, of any size and number type."""
        raise NotImplementedError

    @property
    def is_time_lapse(self) -> bool:
        """Photographs or a stack, whose frames are too far apart for waits in seconds."""
        return self.longest_pause < min(1 / self.frame_rate, MAX_GAP_SECONDS)

    def locate(self, time: float) -> tuple[Path, float]:
        """The file that shows this time, and the time within it."""
        part = self.parts[max(0, bisect_right(self.parts, time, key=lambda part: part.start) - 1)]
        return part.path, time - part.start

    def scan(self, scan: Scan | None) -> None:
        """Call it before reading. ``frame_shape`` stays that of the footage."""
        self.scanning = scan

    def skim(self, step: float) -> None:
        """From now on, a frame about every ``step`` seconds will do. Numbers may then be wrong."""
        self.skimming = step

    def frames_in_span(self) -> int | None:
        """An estimate, like ``frame_count``."""
        last = min(self.frame_count or math.inf, self.reading.end * self.frame_rate)
        first = self.reading.start * self.frame_rate
        return max(1, round(last - first)) if last < math.inf else None

    def bytes_in(self, seconds: float) -> float:
        """About how much memory the frames of so many seconds take."""
        rate = max(self.frame_rate, 1)  # looking ahead counts a slower frame as a second
        if self.scanning is not None:
            rate /= math.ceil(self.scanning.step * rate)
        return seconds * rate * math.prod(self._shape()) * self._dtype.itemsize

    def peek(self) -> Iterator[Frame]:
        """The first frames, which are kept for the reading proper, as far as memory allows."""
        held = 0
        try:
            while held < MAX_PEEKED_BYTES and (frame := next(self._conformed, None)):
                self._peeked.append(frame)
                held += frame.image.nbytes
                yield frame
        except InputError as error:
            self._peeked.append(error)

    def __iter__(self) -> Iterator[Frame]:
        while frame := self._peeked.popleft() if self._peeked else next(self._conformed, None):
            if isinstance(frame, InputError):
                raise frame
            yield frame

    def _shape(self) -> tuple[int, ...]:
        scan = self.scanning
        return (scan.height, scan.width, *self.frame_shape[2:]) if scan else self.frame_shape

    def _conforming(self) -> Iterator[Frame]:
        size = self.frame_shape[:2]
        while (frame := self._next or self._advance()) is not None:
            self._next, shape = None, self._shape()  # a joined part is read before it is scanned
            if frame.image.shape[:2] not in (size, self.frame_shape[:2], shape[:2]):
                self.warn(
                    f"the size changes to {frame.image.shape[1]}x{frame.image.shape[0]} at frame "
                    f"{frame.index + 1}. Results stay at {self.frame_shape[1]}x"
                    f"{self.frame_shape[0]}."
                )
            size = frame.image.shape[:2]
            image = _conform(frame.image, shape, self._dtype)
            yield frame if image is frame.image else replace(frame, image=image)

    def close(self) -> None:
        self._frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def warn(self, message: str, *, damage: bool = False) -> None:
        self.note(f"{self.name}: {message}", damage=damage)

    def note(self, warning: str, *, damage: bool = False) -> None:
        # The first damage is always named, however many lesser warnings came before it.
        if len(self.warnings) < MAX_WARNINGS or (damage and not self.damaged):
            self.warnings.append(warning)
        elif len(self.warnings) == MAX_WARNINGS:
            self.warnings.append(f"{self.name}: further warnings are left out.")
        self.damaged |= damage

    def _unusable(self) -> InputError:
        return InputError(f"{self.name}: no frame can be decoded. Check that it opens in a player.")

    def _out_of_span(self) -> OutOfSpan:
        cause = f"it ends at {self.seconds_read:.2f} s, before --start. Give an earlier time."
        if self.seconds_read > self.reading.start:
            cause = "no frame begins between --start and --end. Give a longer stretch."
        recorded = self.recorded or from_name(self.path)
        return OutOfSpan(f"{self.name}: {cause}", self.seconds_read, self.frames_read, recorded)

    def _next_in_span(self) -> Frame | None:
        carried: tuple[Packet, ...] = ()
        for frame in self._frames:
            self.seconds_read = frame.time + frame.duration
            if frame.time >= self.reading.end - _ROUNDING:
                self.frames_read = frame.index
                self.close()
                break
            self.frames_read = frame.index + 1
            if frame.image is not PASSED_OVER and not self.reading.is_early(frame.time):
                return replace(frame, packets=carried + frame.packets) if carried else frame
            if frame.packets:  # a copy must begin with a key frame
                from prost.video.packets import from_last_key

                carried = from_last_key(carried + frame.packets)
        return None

    def _advance(self) -> Frame | None:
        try:
            frame = self._next_in_span()
        except OSError as error:
            raise cannot_read(self.path, error) from error
        if frame is None or frame.image.dtype in (np.uint8, np.uint16):
            return frame
        # Floats and signed values, such as degrees, have no fixed range. That of the first frame
        # goes to the middle of 16 bits, which leaves room for what comes later.
        values = frame.image.astype(np.float64)
        if self._scale is None:
            finite = values[np.isfinite(values)]
            low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
            self._scale = (low + high) / 2, 2**12 / ((high - low) or 1)
        middle, gain = self._scale
        values = np.nan_to_num((values - middle) * gain) + 2**15
        return replace(frame, image=values.clip(0, 2**16 - 1).round().astype(np.uint16))


def cannot_read(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot read: {error.strerror or error}. Check the path and its permissions."
    )


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: a frame has more than {MAX_PIXELS:,} pixels (8192x8192). Scale it down first."
    )


def shrunk_to(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Averaged down to (width, height). Halving is several times as fast as any other factor."""
    while image.shape[1] >= 2 * size[0] and image.shape[0] >= 2 * size[1]:
        if image.shape[0] % 2 or image.shape[1] % 2:
            return cv2.resize(image, size, interpolation=cv2.INTER_AREA)
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(image, size, interpolation=cv2.INTER_LINEAR)


def _conform(image: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if image.shape[:2] != shape[:2]:
        image = shrunk_to(image, (shape[1], shape[0]))
    if image.ndim != len(shape):
        image = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR if image.ndim == 2 else cv2.COLOR_BGR2GRAY)
    if image.dtype != dtype:
        image = (image >> 8).astype(np.uint8) if dtype == np.uint8 else image * np.uint16(257)
    return image
