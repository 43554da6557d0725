"""A cheap test of whether a resting camera may have moved, from a few hundred pixels."""

from dataclasses import dataclass, field

import numpy as np

from prost.backends.interface import Array
from prost.model.images import on_host

CORNERS = 100
STIRRED = 0.15  # of the slopes' size; a move by half a cell changes more
AROUND = np.array([[[1, 0]], [[0, 1]], [[-1, 0]], [[0, -1]]])


@dataclass
class Probe:
    pixels: np.ndarray = field(default_factory=lambda: np.zeros((2, 2 * CORNERS), np.int64))
    slopes: np.ndarray = field(default_factory=lambda: np.zeros(2 * CORNERS))  # between those
    weights: np.ndarray = field(default_factory=lambda: np.zeros(2 * CORNERS))
    unrest: float = 0.0  # the change that noise, water and traffic make

    def __post_init__(self) -> None:
        self._places: dict[int, np.ndarray] = {}  # of the pixels' green, by the image's channels

    def settle(self, image: Array, corners: np.ndarray, factor: int) -> None:
        """Note the slopes of the image, across and down, at corners that are given in cells."""
        height, width = image.shape[:2]
        x, y = factor * (np.resize(corners, (CORNERS, 2)).astype(np.int64) + AROUND).T
        self.pixels, self._places = (y % height * width + x % width).T.reshape(2, -1), {}
        self.slopes = self._slopes(image)
        sizes = np.abs(self.slopes) + 1e-9
        most = np.sort(sizes)[3 * len(sizes) // 4]  # a cap, or an overlay's edges would dominate
        self.weights = np.minimum(sizes, most)

    def stirred(self, image: Array) -> bool:
        """Whether they have changed enough since then to be worth a fit."""
        # NumPy keeps the GIL on arrays this small. OpenCV would hand it to other streams.
        if not (total := np.add.reduce(self.weights)):
            return True
        changes = np.abs(self._slopes(image) - self.slopes)
        change = float(np.add.reduce(np.minimum(changes, self.weights)) / total)
        stirred = change > self.unrest + STIRRED
        if stirred or change < self.unrest:  # it falls slowly, or each car would cause a fit
            self.unrest += (0.4 if stirred else 0.05) * (change - self.unrest)
        return stirred

    def _slopes(self, image: Array) -> np.ndarray:
        if (channels := image.shape[2]) not in self._places:  # BGR may change to BGRA
            self._places[channels] = self.pixels * channels + min(channels - 1, 1)
        pairs = on_host(image.reshape(-1)[self._places[channels]]).astype(np.float64)
        return pairs[0] - pairs[1]
