"""What every source on disk shares: one frame format throughout, and a record of faults."""

import math
import threading
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import cv2
import numpy as np

from prost.errors import InputError
from prost.video.frames import Frame

if TYPE_CHECKING:
    from prost.video.packets import Packet

DEFAULT_FRAME_RATE = 25.0  # FFmpeg's choice for input without times
MAX_PIXELS = 8192 * 8192
MAX_WARNINGS = 100
STANDARD_INPUT = Path("-")
PASSED_OVER = np.empty((0, 0), np.uint8)  # stands for the image of a frame before the start
_ROUNDING = 1e-6


class Reading(NamedTuple):
    """Which frames to give, by their times, and what with them."""

    start: float = 0.0
    end: float = math.inf
    packets: bool = False  # fill `Frame.packets`
    stop: threading.Event | None = None  # ends a wait for the start, or for a pipe

    def is_early(self, time: float) -> bool:
        return time < self.start - _ROUNDING

    def is_stopped(self) -> bool:
        return self.stop is not None and self.stop.is_set()


WHOLE = Reading()


class OutOfSpan(InputError):
    """The input has frames, but none from the start to the end that were asked for."""

    def __init__(self, message: str, seconds_read: float = 0, frames_read: int = 0) -> None:
        super().__init__(message)
        self.seconds_read, self.frames_read = seconds_read, frames_read


class FileSource:
    """Frames from disk, all with the size, channels and depth of the first. Read it once.

    ``frame_rate`` is for input that has no times of its own.
    """

    def __init__(
        self, path: Path, frame_rate: float | None = None, reading: Reading = WHOLE
    ) -> None:
        self.path, self.reading = path, reading
        self.seconds_read, self.frames_read = 0.0, 0  # also those before the start
        self._factor = 1
        self.frame_rate = frame_rate or DEFAULT_FRAME_RATE
        self._given_rate = frame_rate
        self.frame_count: int | None = None
        self.pixel_aspect = 1.0  # a pixel's width over its height, as a player shows it
        self.warnings: list[str] = []
        self.damaged = False  # some of the input was lost or garbled; `warnings` says where
        self._scale: tuple[float, float] | None = None
        self._frames = self._read()
        self._next = self._advance()  # decoding a frame is the only proof that the input is usable
        if self._next is None:
            self.close()
            raise self._out_of_span() if self.seconds_read else self._unusable()
        self.first_packets = self._next.packets
        self.frame_shape: tuple[int, ...] = self._next.image.shape
        self._dtype = self._next.image.dtype

    def _read(self) -> Generator[Frame, None, None]:
        """Grey or BGR frames, of any size and number type."""
        raise NotImplementedError

    def locate(self, time: float) -> tuple[Path, float]:
        """The file that shows this time, and the time within it."""
        return self.path, time

    def shrink(self, factor: int) -> None:
        """Give frames that are smaller by ``factor``. ``frame_shape`` stays that of the footage."""
        self._factor = factor

    def __iter__(self) -> Iterator[Frame]:
        size = self.frame_shape[:2]
        while (frame := self._next or self._advance()) is not None:
            self._next = None
            small = tuple(side // self._factor for side in self.frame_shape[:2])
            if frame.image.shape[:2] not in (size, self.frame_shape[:2], small):
                self.warn(
                    f"the size changes to {frame.image.shape[1]}x{frame.image.shape[0]} at frame "
                    f"{frame.index + 1}. Results stay at {self.frame_shape[1]}x"
                    f"{self.frame_shape[0]}."
                )
            size = frame.image.shape[:2]
            image = _conform(frame.image, small + self.frame_shape[2:], self._dtype)
            yield frame if image is frame.image else replace(frame, image=image)

    def close(self) -> None:
        self._frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def warn(self, message: str, *, damage: bool = False) -> None:
        self.note(f"{self.path}: {message}", damage=damage)

    def note(self, warning: str, *, damage: bool = False) -> None:
        # The first damage is always named, however many lesser warnings came before it.
        if len(self.warnings) < MAX_WARNINGS or (damage and not self.damaged):
            self.warnings.append(warning)
        elif len(self.warnings) == MAX_WARNINGS:
            self.warnings.append(f"{self.path}: further warnings are left out.")
        self.damaged |= damage

    def _unusable(self) -> InputError:
        return InputError(f"{self.path}: no frame can be decoded. Check that it opens in a player.")

    def _out_of_span(self) -> OutOfSpan:
        cause = f"it ends at {self.seconds_read:.2f} s, before --start. Give an earlier time."
        if self.seconds_read > self.reading.start:
            cause = "no frame begins between --start and --end. Give a longer stretch."
        return OutOfSpan(f"{self.path}: {cause}", self.seconds_read, self.frames_read)

    def _next_in_span(self) -> Frame | None:
        carried: tuple[Packet, ...] = ()
        for frame in self._frames:
            self.seconds_read, self.frames_read = frame.time + frame.duration, frame.index + 1
            if frame.time >= self.reading.end - _ROUNDING:
                self.close()
                break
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
    """Averaged down to (width, height). OpenCV halves several times as fast as it does the rest."""
    while image.shape[1] % (2 * size[0]) == 0 and image.shape[0] % (2 * size[1]) == 0:
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    if image.shape[1::-1] == size:
        return image
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def _conform(image: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if image.shape[:2] != shape[:2]:
        image = shrunk_to(image, (shape[1], shape[0]))
    if image.ndim != len(shape):
        image = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR if image.ndim == 2 else cv2.COLOR_BGR2GRAY)
    if image.dtype != dtype:
        image = (image >> 8).astype(np.uint8) if dtype == np.uint8 else image * np.uint16(257)
    return image
