"""The ``cpu`` backend: the stages of a frame as calls of Numba kernels."""

import numpy as np

from prost.backends.interface import Array, Grid, Levels, State, Tuning, Views
from prost_kernels.cpu import first_run, learning, network, resample, subspace
from prost_kernels.cpu.jit import entry, signature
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
        self.frame, self._hinted = self._work.frame, True
        self.probability = self._work.chance

    def shrink(self, image: Array, levels: Levels) -> None:
        self._tensor = None if isinstance(image, np.ndarray) else image
        # Always read-only, or Numba would compile the kernels that take it twice.
        self._image = (image if self._tensor is None else image.cpu().numpy()).view()
        self._image.flags.writeable = False
        kernel = entry(resample.shrink, self._image.dtype)
        kernel(self._image, self._work, levels.low, levels.span)

    def track(self, state: State, tuning: Tuning, hints: np.ndarray | None) -> None:
        if hints is not None:
            self._work.open[:] = hints == 0
            state.free[...] *= self._work.open
            np.copyto(self.frame, state.background, where=hints < 0)
        elif self._hinted:
            self._work.open.fill(1)
        self._hinted = hints is not None
        if first_run.compiling.is_set() and not subspace.track.signatures:  # type: ignore[attr-defined]
            self._share_compiling(state, tuning)
        entry(subspace.track)(state, self._work, tuning)

    def threshold(self, state: State, tuning: Tuning) -> None:
        entry(learning.threshold)(state, self._work, tuning)

    def decide(self, state: State, tuning: Tuning) -> None:
        entry(network.decide)(state, self._work, tuning)
        entry(learning.summarise)(state, self._work, tuning)

    def learn(self, state: State, tuning: Tuning) -> None:
        entry(learning.learn)(state, self._work, tuning)

    def finish(self, state: State, tuning: Tuning) -> tuple[Array, list[float]]:
        out = np.zeros(self._image.shape[:2], np.uint8)
        entry(resample.enlarge, self._image.dtype)(self._image, state, self._work, tuning, out)
        if self._tensor is not None:
            out = self._tensor.new_tensor(out).byte()
        return out, self._work.report.tolist()

    def _share_compiling(self, state: State, tuning: Tuning) -> None:
        """These two take as long as the others, which this process compiles meanwhile."""
        records, mask = (state, self._work, tuning), np.zeros((1, 1), np.uint8)
        drawing = signature(self._image, *records, mask)
        first_run.share([(network.decide, signature(*records)), (resample.enlarge, drawing)])
