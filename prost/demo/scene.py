"""The demo's video and its truth."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from prost.demo.backdrop import HEIGHT, WIDTH, Backdrop, blend
from prost.demo.figures import Pen, dog, sailing_boat, walker
from prost.video.frames import Frame

FRAME_RATE = 25
FRAMES = 250
EMPTY_FRAMES = 50  # before anything enters
LINE = "240,60 240,270"  # at which the demo counts; every figure crosses it once

_NOISE = 2.5  # grey levels
_OFF_SCREEN = 40  # pixels
# What, when it enters (seconds after the empty frames), on which row, and at how many pixels a
# second. Back to front.
_CAST = (
    (sailing_boat, 0.0, 170, -58),
    (partial(walker, coat=(60, 200, 240)), 1.9, 240, -66),
    (partial(walker, coat=(150, 60, 130)), 0.9, 252, 62),
    (dog, 0.0, 256, 80),
)


class Scene:
    """Frames in order. ``truth`` holds the true mask of each, by index, until it is taken."""

    def __init__(self, seed: int = 0) -> None:
        self.truth: dict[int, np.ndarray] = {}
        self._random = np.random.default_rng(seed)
        self._backdrop = Backdrop(self._random)
        # Each frame takes a random window of this, which is far quicker than new noise.
        noise = self._random.normal(0, _NOISE, (2 * HEIGHT, 2 * WIDTH, 3))
        self._noise = noise.round().astype(np.int8)

    def __iter__(self) -> Iterator[Frame]:
        for index in range(FRAMES):
            image, self.truth[index] = self._draw(index / FRAME_RATE)
            yield Frame(index, index / FRAME_RATE, 1 / FRAME_RATE, image)

    def _draw(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        picture = self._backdrop.at(time)
        figures = np.zeros((HEIGHT, WIDTH), np.uint8)
        for figure, entry, row, speed in _CAST:
            travelled = abs(speed) * (time - EMPTY_FRAMES / FRAME_RATE - entry) - _OFF_SCREEN
            column, facing = (travelled, 1) if speed > 0 else (WIDTH - travelled, -1)
            if travelled > -_OFF_SCREEN:
                figure(Pen(picture, figures, (column, row), facing), time)
        trees, cover = self._backdrop.trees(time)
        picture = blend(picture, trees, cover)
        truth = (figures * (1 - cover) > 127) * np.uint8(255)

        light = 0.95 + 0.07 * np.sin(0.7 * time)
        top, left = self._random.integers((HEIGHT, WIDTH))
        noise = self._noise[top : top + HEIGHT, left : left + WIDTH]
        return cv2.addWeighted(picture, light, noise, 1, 0, dtype=cv2.CV_8U), truth
