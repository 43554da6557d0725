"""Frames as the input: read once for a sample, and once more for the results."""

import math
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from pathlib import Path

import cv2
import numpy as np

from prost.errors import InputError
from prost.offline.models import COPIES, Model
from prost.offline.record import Record, component_name
from prost.video import draw
from prost.video.frames import Frame, Result
from prost.video.sinks import MaskSink, VideoWriter, write_image
from prost.video.source import MAX_PIXELS, FileSource, too_large

_FEWEST_FRAMES = 100  # frames shrink rather than let the sample be smaller
_MOST_FRAMES = 5000  # more add time and no accuracy
_THRESHOLD = 20  # of 255, as for the thesis's escalator


def _checkerboard(height: int, width: int) -> np.ndarray:
    """Behind the foreground, since on any plain colour some objects would vanish."""
    side = 16 if min(height, width) > 400 else 8  # whole blocks of H.264, which cost nothing
    odd = (np.arange(height)[:, None] // side + np.arange(width) // side) % 2
    return cv2.cvtColor(np.where(odd, 200, 170).astype(np.uint8), cv2.COLOR_GRAY2BGR)


class ArrayFrames(FileSource):
    """An array of shape (frames, height, width), or with a last axis of grey, BGR or BGRA."""

    def __init__(self, path: Path, values: np.ndarray, frame_rate: float | None) -> None:
        if values.shape[1] * values.shape[2] > MAX_PIXELS:
            raise too_large(path)
        self._values = values
        super().__init__(path, frame_rate)
        self.frame_count = len(values)

    def _read(self) -> Generator[Frame, None, None]:
        for index, image in enumerate(self._values):
            if image.ndim == 3:
                image = image[..., 0] if image.shape[2] == 1 else image[..., :3]
            image = np.array(image, image.dtype.newbyteorder("="), order="C")
            yield Frame(index, index / self.frame_rate, 1 / self.frame_rate, image)


class Footage:
    unit = "frame"

    def __init__(self, open_frames: Callable[[], FileSource]) -> None:
        self._open = open_frames
        self._source = open_frames()
        self.path = self._source.path
        self.count = self._source.frame_count
        self.shape = self._source.frame_shape  # of one sample, which may be shrunk
        self.damaged = False
        self.warnings = self._source.warnings
        self.notes: list[str] = []
        self._least_threshold = float(_THRESHOLD)

    @property
    def expected_noise(self) -> float:
        return self._least_threshold / 3

    def sample(
        self, memory: int, rank: int, missing: bool, advance: Callable[[int], None]
    ) -> np.ndarray:
        """As many frames as a fit can hold in ``memory`` bytes, drawn evenly at random, as rows."""
        room = memory // (COPIES * np.dtype(np.float32).itemsize)
        fewest = max(_FEWEST_FRAMES, 2 * rank)
        # The header's count may be wrong, so it never makes the sample smaller than ten frames.
        self._shrink_to(room // min(fewest, max(self.count or fewest, 10, 2 * rank)))
        capacity = min(_MOST_FRAMES, room // math.prod(self.shape))
        random = np.random.default_rng(0)
        kept: list[np.ndarray] = []
        for seen, frame in enumerate(self._source, 1):  # a reservoir needs no count in advance
            if len(kept) < capacity:
                kept.append(self._shrunk(frame.image))
            elif (place := random.integers(seen)) < capacity:
                kept[place] = self._shrunk(frame.image)
            advance(1)
        self.count, self.damaged = seen, self._source.damaged
        self._dtype = kept[0].dtype
        self._source.close()
        self._source = self._open()  # now, before any result can land among the frames

        sample = np.array(kept, np.float32).reshape(len(kept), -1)
        if self._dtype != np.uint8:  # thermal cameras use a sliver of the range
            low, high = np.percentile(sample[:: 1 + len(sample) // 8], (0.1, 99.9))
            self._least_threshold = max(1.0, float(high - low) * _THRESHOLD / 255)
        return sample

    def least_threshold(self, sample: np.ndarray) -> float:
        return self._least_threshold

    def stream(
        self,
        model: Model,
        threshold: float,
        folder: Path,
        record: Record,
        advance: Callable[[int], None],
    ) -> None:
        """The videos are finished also when ``advance`` or a failure ends the run."""
        source, display = self._source, draw.Display()
        backdrop = _checkerboard(*source.frame_shape[:2])
        is_ica = model.method == "ica"
        names = ["background", "foreground"]
        write_image(folder / "center.png", draw.to_display(self._picture(model.center)))
        if is_ica:
            names = [component_name(index) for index in range(len(model.components))]
            for name, component in zip(names, model.components, strict=True):
                write_image(folder / f"{name}.png", self._signed_picture(component))
        with ExitStack() as stack:
            masks = None if is_ica else stack.enter_context(closing(MaskSink(folder / "masks")))
            writers = [
                stack.enter_context(
                    VideoWriter(
                        folder / f"{name}.mp4",
                        source.frame_rate,
                        pixel_aspect=source.pixel_aspect,
                        longest_pause=source.longest_pause,
                    )
                )
                for name in names
            ]
            for frame in source:
                row = self._shrunk(frame.image).reshape(1, -1).astype(np.float32)
                coordinates, background = model.apply(row)
                residual = row - background
                if masks is None:
                    layers = model.center + coordinates.T * model.components
                    pictures = [display(self._picture(layer)) for layer in layers]
                else:
                    mask = self._mask(residual, threshold)
                    masks.write(Result(frame.index, frame.time, frame.duration, frame.image, mask))
                    pictures = [
                        display(self._picture(background)),
                        cv2.copyTo(display(frame.image), mask, backdrop.copy()),
                    ]
                for writer, picture in zip(writers, pictures, strict=True):
                    writer.write(picture, frame.time, frame.duration)
                record.add(coordinates, residual, frame.time)
                advance(1)
        if len(record) != self.count:
            raise InputError(
                f"{self.path}: had {self.count} frames, and {len(record)} when read again. "
                "Wait until nothing writes to it."
            )

    def describe(self) -> dict[str, object]:
        height, width = self._source.frame_shape[:2]
        return {
            "width": width,
            "height": height,
            "working_width": self.shape[1],
            "working_height": self.shape[0],
            "frame_rate": self._source.frame_rate,
        }

    def close(self) -> None:
        self._source.close()

    def _shrink_to(self, values: int) -> None:
        if math.prod(self.shape) <= values:
            return
        height, width, *channels = self.shape
        pixels = values // math.prod(channels)
        rows = min(pixels, max(1, int(math.sqrt(pixels * height / width))))
        columns = max(1, min(pixels // rows, round(rows * width / height)))
        self.shape = (rows, columns, *channels)
        self.notes.append(f"The fit is at {columns}x{rows} in place of {width}x{height}.")

    def _shrunk(self, image: np.ndarray) -> np.ndarray:
        return cv2.resize(image, self.shape[1::-1], interpolation=cv2.INTER_AREA)

    def _enlarged(self, image: np.ndarray) -> np.ndarray:
        return cv2.resize(image, self._source.frame_shape[1::-1], interpolation=cv2.INTER_LINEAR)

    def _picture(self, row: np.ndarray) -> np.ndarray:
        values = row.reshape(self.shape).clip(0, np.iinfo(self._dtype).max)
        return self._enlarged(values.round().astype(self._dtype))

    def _signed_picture(self, row: np.ndarray) -> np.ndarray:
        """Zero is mid-grey."""
        reach = np.percentile(np.abs(row), 99.9) or np.abs(row).max()
        values = (128 + 127 * row.reshape(self.shape) / reach).clip(0, 255)
        return self._enlarged(values.round().astype(np.uint8))

    def _mask(self, residual: np.ndarray, threshold: float) -> np.ndarray:
        """Any channel above the threshold, after a 3x3 median (Hage 2017, section 4.4)."""
        channels = cv2.split(np.abs(residual).reshape(self.shape))
        strength = cv2.medianBlur(np.maximum.reduce(channels), 3)
        return (self._enlarged(strength) > threshold) * np.uint8(255)
