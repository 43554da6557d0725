"""A second verdict on the mask's outlines, from the network on cells of half the size.

The model itself stays coarse: on fine cells the network sees too little of a large object or a
tree, and the model would learn its mistakes. This runs on the host for every backend, and nothing
passes from one frame to the next.
"""

from functools import cached_property

import cv2
import numpy as np

from prost.backends.cpu import CpuBackend
from prost.backends.interface import Array, Grid, Levels, State, Tuning, Views
from prost.model import start
from prost.model.cells import Cells
from prost.model.images import is_tensor, on_host
from prost_kernels.constants import DETAIL_STEPS

STATISTICS = "covariance", "recent", "unrest", "confirmed", "held"


class Refiner:
    def __init__(self, coarse: Grid, views: Views) -> None:
        self._coarse, self._views = coarse, views

    @cached_property
    def _fine(self) -> Cells:
        backend, grid = CpuBackend(), self._coarse._replace(factor=self._coarse.factor // 2)
        stages = backend.stages(grid, 0, start.choose_runs(grid, 0, 0), self._views)
        return Cells(grid, backend, stages, State(*map(backend.upload, start.blank_state(grid, 0))))

    def refine(self, mask: Array, image: Array, cells: Cells, tuning: Tuning) -> Array:
        """Redraw what lies within a cell of an outline, except for small and thin things."""
        drawn, reach = on_host(mask), np.ones((2 * self._coarse.factor + 1,) * 2, np.uint8)
        objects = (drawn == 255).view(np.uint8) * np.uint8(255)
        core = cv2.erode(objects, reach)
        if not core.any():
            return mask
        self._take_state(cells, objects)
        grid, _, stages, state = self._fine
        tuning = tuning._replace(fit_light=0.0, step=0.0, rate=0.0, snap=float(grid.factor > 1))
        stages.shrink(on_host(image), Levels(tuning.low, tuning.span, tuning.black, tuning.white))
        stages.track(state, tuning, None)  # with nothing to fit, the background is the mean
        stages.decide(state, tuning)
        band = cv2.subtract(cv2.dilate(core, reach, iterations=2), core)
        drawn = cv2.copyTo(stages.finish(state, tuning)[0], band, drawn)
        return mask.new_tensor(drawn) if is_tensor(mask) else drawn

    def _take_state(self, coarse: Cells, objects: np.ndarray) -> None:
        fine, grid = self._fine, self._fine.grid
        for name in STATISTICS:
            planes = coarse.get(name).reshape(-1, coarse.grid.rows, coarse.grid.columns)
            targets = fine.get(name).reshape(-1, grid.rows, grid.columns)
            for plane, target in zip(planes, targets, strict=True):
                cv2.resize(plane, target.shape[::-1], target)
        fine.get("belief")[:] = _shrunk(objects, grid) / np.float32(255)
        detail = coarse.backend.download(coarse.state.detail) * np.float32(1 / DETAIL_STEPS)
        background, mean = coarse.get("background"), fine.get("mean")
        for channel in range(3):
            mean[channel] = _shrunk(_repeated(background[channel], coarse.grid) + detail, grid)
        detail += _repeated(background.mean(axis=0), coarse.grid)
        detail -= _repeated(mean.mean(axis=0), grid)
        fine.state.detail[:] = np.rint(detail * DETAIL_STEPS).clip(-127, 127)


def _repeated(plane: np.ndarray, grid: Grid) -> np.ndarray:
    whole = cv2.resize(plane, None, None, grid.factor, grid.factor, cv2.INTER_NEAREST_EXACT)
    return whole[: grid.height, : grid.width]


def _shrunk(pixels: np.ndarray, grid: Grid) -> np.ndarray:
    below, right = -grid.height % grid.factor, -grid.width % grid.factor
    whole = cv2.copyMakeBorder(pixels, 0, below, 0, right, cv2.BORDER_REPLICATE)
    return cv2.resize(whole, (grid.columns, grid.rows), interpolation=cv2.INTER_AREA)
