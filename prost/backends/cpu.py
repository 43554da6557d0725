"""The ``cpu`` backend: the stages of a frame as calls of Numba kernels."""

import numpy as np

from prost.backends.interface import Array, Grid, Levels, State, Tuning, Views
from prost_kernels.cpu import learning, network, resample, subspace
from prost_kernels.cpu.scratch import make_scratch, zeros


class CpuBackend:
    name = "cpu"

    def stages(self, grid: Grid, rank: int, runs: np.ndarray, views: Views) -> "CpuStages":
        return CpuStages(grid, rank, runs, views)

    def upload(self, values: np.ndarray) -> np.ndarray:
        array = zeros(*values.shape, dtype=values.dtype.type)
        array[...] = values
        return array

    def download(self, array: np.ndarray) -> np.ndarray:
        return array


class CpuStages:
    def __init__(self, grid: Grid, rank: int, runs: np.ndarray, views: Views) -> None:
        self._work = make_scratch(grid.rows, grid.columns, grid.factor, rank, runs, views)
        self._line = zeros(4 * grid.width)
        self.frame, self._hinted = self._work.frame, True

    def shrink(self, image: Array, levels: Levels) -> None:
        self._tensor = None if isinstance(image, np.ndarray) else image
        # Always read-only, or Numba would compile the kernels that take it twice.
        self._image = (image if self._tensor is None else image.cpu().numpy()).view()
        self._image.flags.writeable = False
        narrow = self._image.itemsize == 1 and self._work.factor <= 256  # and so twice as fast
        sums = self._line.view(np.uint16) if narrow else self._line
        resample.shrink(self._image, self._work, levels.low, levels.span, sums)

    def track(self, state: State, tuning: Tuning, hints: np.ndarray | None) -> None:
        if hints is not None:
            self._work.open[:] = hints == 0
            state.free[...] *= self._work.open
            np.copyto(self.frame, state.background, where=hints < 0)
        elif self._hinted:
            self._work.open.fill(1)
        self._hinted = hints is not None
        subspace.track(state, self._work, tuning)

    def threshold(self, state: State, tuning: Tuning) -> None:
        learning.threshold(state, self._work, tuning)

    def decide(self, state: State, tuning: Tuning) -> None:
        network.decide(state, self._work, tuning)
        learning.summarise(state, self._work, tuning)

    def learn(self, state: State, tuning: Tuning) -> None:
        learning.learn(state, self._work, tuning)

    def finish(self, state: State, tuning: Tuning) -> tuple[Array, list[float]]:
        out = np.zeros(self._image.shape[:2], np.uint8)
        resample.enlarge(self._image, state, self._work, tuning, out)
        if self._tensor is not None:
            out = self._tensor.new_tensor(out).byte()
        return out, self._work.report.tolist()
