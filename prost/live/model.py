"""A subtractor that other threads can control while it runs."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from prost.pipeline import Extras, Segmenter
from prost.video.frames import Frame, Result

if TYPE_CHECKING:
    from prost.subtractor import BackgroundSubtractor


class SteeredModel(Segmenter):
    """Every change falls between two frames."""

    def __init__(self, subtractor: "BackgroundSubtractor", *, frozen: bool) -> None:
        super().__init__(subtractor, frozen=frozen)
        self.subtractor = subtractor
        self._reset_wanted = False
        self._lock = threading.Lock()

    def segment(self, frame: Frame, extras: Extras) -> Result:
        with self._lock:
            if self._reset_wanted:
                self._reset_wanted = False
                self.subtractor.reset()
            return super().segment(frame, extras)

    def _learning_rate(self) -> float:
        return -1 if self.subtractor.frame_shape is None else super()._learning_rate()

    def getBackgroundImage(self) -> np.ndarray:
        with self._lock:
            return self.subtractor.getBackgroundImage()

    def set_sensitivity(self, sensitivity: float) -> None:
        with self._lock:
            self.subtractor.configure(sensitivity=sensitivity)

    def reset(self) -> None:
        """Forget the background at the next frame. A frozen model learns again."""
        with self._lock:
            self._reset_wanted = True
            self.frozen = False

    def save(self, save: Callable[["BackgroundSubtractor"], None]) -> None:
        with self._lock:
            save(self.subtractor)
