"""A subtractor that other threads can steer while it runs."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from prost.live.regions import Regions
    from prost.subtractor import BackgroundSubtractor


class SteeredModel:
    """Every change falls between two frames."""

    def __init__(
        self, subtractor: "BackgroundSubtractor", regions: "Regions", *, frozen: bool
    ) -> None:
        self.subtractor = subtractor
        self.frozen = frozen
        self.scene_changed = False
        self._regions = regions
        self._reset_wanted = False
        self._lock = threading.Lock()

    def apply(
        self, image: np.ndarray, /, *, learningRate: float = -1, time: float | None = None
    ) -> np.ndarray:
        with self._lock:
            if self._reset_wanted:
                self._reset_wanted = False
                self.subtractor.reset()
            learned = self.subtractor.frame_shape is not None
            rate = 0 if self.frozen and learned else learningRate
            mask = self.subtractor.apply(image, learningRate=rate, time=time)
            self.scene_changed = self.subtractor.scene_changed
        region = self._regions.mask(mask.shape)
        return mask if region is None else mask & region

    def getBackgroundImage(self) -> np.ndarray:
        with self._lock:
            return self.subtractor.getBackgroundImage()

    def set_sensitivity(self, sensitivity: float) -> None:
        with self._lock:
            self.subtractor.configure(sensitivity=sensitivity)

    def reset(self) -> None:
        """Forget the background at the next frame. Learning resumes, to find another."""
        with self._lock:
            self._reset_wanted = True
            self.frozen = False

    def save(self, save: Callable[["BackgroundSubtractor"], None]) -> None:
        with self._lock:
            save(self.subtractor)
