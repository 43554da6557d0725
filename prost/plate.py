"""The empty scene as one sharp picture of full size."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

from prost.model import camera_fit
from prost.model.clean import ALIKE, CELLS, clean_picture, distance
from prost.model.images import find_levels
from prost.model.schedule import SceneStatistics
from prost.model.stretch import SAMPLES, Registration, Sampler, align, register
from prost.safe_files import writing
from prost.video.frames import Result
from prost.video.sinks import write_image

SPOOL_BYTES = 2**30


class PlateSink:
    """Writes a PNG file on closing, from a sample of the whole run. It does not use the masks.

    The sampled frames wait in a nameless file beside it, so that memory does not grow with them.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._sampler: Sampler | None = None
        with writing(path):
            self._spool = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115 - see `close`

    def write(self, result: Result) -> None:
        frame = np.ascontiguousarray(result.frame)
        if self._sampler is None:
            self._sampler = Sampler(min(SAMPLES, max(SPOOL_BYTES // frame.nbytes, 3)))
            self._first = frame
        if (slot := self._sampler.slot()) is not None:
            with writing(self.path):
                self._spool.seek(slot * frame.nbytes)
                self._spool.write(frame.data)

    def close(self) -> None:
        with writing(self.path), self._spool:
            if self._sampler is not None:
                write_image(self.path, self._plate(self._sampler.in_order()))

    def _read(self, slot: int) -> np.ndarray:
        """(height, width, channels)"""
        self._spool.seek(slot * self._first.nbytes)
        values = np.frombuffer(self._spool.read(self._first.nbytes), self._first.dtype)
        return values.reshape(*self._first.shape[:2], -1)

    def _plate(self, slots: list[int]) -> np.ndarray:
        height, width = self._first.shape[:2]
        factor = max(1.0, (height * width / CELLS) ** 0.5)
        size = max(1, round(width / factor)), max(1, round(height / factor))
        small = [cv2.resize(self._read(slot), size, interpolation=cv2.INTER_AREA) for slot in slots]
        cells, low = _normalised(np.stack(small).reshape(len(slots), *size[::-1], -1))
        registered = _main_scene(cells)
        across, down = width / size[0], height / size[1]
        to_pixels = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])

        plate = np.zeros_like(self._read(0), np.float32)
        for each, share in zip(registered, _shares(*align(cells, registered)), strict=True):
            frame = self._read(slots[each.number])
            if camera_fit.distance(each.transform, camera_fit.IDENTITY, size[::-1]) > 1e-3:
                transform = to_pixels @ each.transform @ np.linalg.inv(to_pixels)
                frame = np.atleast_3d(camera_fit.warp(frame, transform, cv2.INTER_CUBIC))
            weight = cv2.resize(share, (width, height))
            for channel in range(len(plate[0, 0])):
                plate[..., channel] += (frame[..., channel] - low) * weight / each.gains[channel]
        plate += low + 0.5
        return plate.clip(0, np.iinfo(self._first.dtype).max, out=plate).astype(self._first.dtype)


def _normalised(small: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """The frames as `clean_picture` takes them, and the pixel value that has become 0."""
    levels = find_levels(small[len(small) // 2])
    low, span = levels[:2] if levels else (0, np.iinfo(small.dtype).max)
    cells = (np.broadcast_to(small, (*small.shape[:3], 3)).astype(np.float32) - low) / span
    return cells / SceneStatistics.of(cells.reshape(-1, 3).T).contrast, np.float32(low)


def _main_scene(cells: np.ndarray) -> list[Registration]:
    """The opening scene, unless it is as brief as a title and a later one lasts longer."""
    best: list[Registration] = []
    start = 0
    while len(best) < min(len(cells) / 4, len(cells) - start):
        registered = [each._replace(number=each.number + start) for each in register(cells[start:])]
        best = max(best, registered, key=len)
        start = max(registered[len(registered) // 2].number, start) + 1
    return best


def _shares(cells: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Each frame's share in each cell. Only those as good as the best count, or it would blur."""
    picture, around = clean_picture(cells, inside), np.ones((3, 3))
    misses = np.stack(
        [cv2.dilate(cv2.blur(distance(each, picture), (3, 3)), around) for each in cells]
    )
    costs = (2 * misses / ALIKE) ** 2 + np.float32(1e6) * ~inside
    weights = np.exp(np.maximum(costs.min(axis=0) - costs, -30))
    return np.asarray(weights / weights.sum(axis=0))
