"""The ``cpu`` backend: the stages of a frame as calls of Numba kernels."""

from typing import Any

import numpy as np

from prost.backends.interface import Array, Grid, Levels, Mirrored, Stages, State, Tuning
from prost_kernels.cpu import (
    describe,
    first_run,
    frame,
    learning,
    network,
    refine,
    resample,
    subspace,
    tiles,
)
from prost_kernels.cpu.jit import entry, signature
from prost_kernels.cpu.scratch import make_scratch, zeros
from prost_kernels.records import Hint, Role, fields

KERNELS = {
    "track": (subspace.track,),
    "threshold": (learning.threshold,),
    "decide": (tiles.wake, network.decide, describe.summarise),
    "learn": (learning.learn,),
    "network": (network.decide,),  # on tiles that the caller has chosen
}
LENT = fields(Role.LENT)
_addresses: dict[tuple[tuple[str, ...], np.dtype], np.ndarray] = {}


class CpuBackend:
    name = "cpu"

    def stages(self, grid: Grid, rank: int, runs: np.ndarray, views: Mirrored) -> "CpuStages":
        return CpuStages(grid, rank, runs, views)

    def upload(self, values: np.ndarray) -> np.ndarray:
        array = zeros(*values.shape, dtype=values.dtype.type)
        array[...] = values
        return array

    def download(self, array: np.ndarray) -> np.ndarray:
        return array


class CpuStages(Stages):
    def __init__(self, grid: Grid, rank: int, runs: np.ndarray, views: Mirrored) -> None:
        self.work = make_scratch(grid.rows, grid.columns, grid.factor, rank, runs, views)
        self._hinted = True
        self._levels: Levels | None = None  # of an image that is still to be shrunk

    @property
    def frame(self) -> np.ndarray:
        if self._levels is not None:
            shrink = entry(resample.shrink, self._image.dtype)
            shrink(self._image, self.work, self._levels.low, self._levels.span)
            self._levels = None
        return self.work.frame

    @property
    def probability(self) -> np.ndarray:
        return self.work.probability

    def shrink(self, image: Array, levels: Levels) -> None:
        self._tensor = None if isinstance(image, np.ndarray) else image
        # Always read-only, or Numba would compile the kernels that take it twice.
        self._image = (image if self._tensor is None else image.cpu().numpy()).view()
        self._image.flags.writeable = False
        self._levels = levels

    def segment(
        self, state: State, tuning: Tuning, hints: np.ndarray | None, steps: tuple[str, ...]
    ) -> tuple[Array, list[float]]:
        if hints is not None:
            self.work.open[:] = hints == 0
            state.free[...] *= self.work.open
            np.copyto(self.frame, state.background, where=hints >= Hint.UNSEEN)
        elif self._hinted:
            self.work.open[:] = 1
        self._hinted = hints is not None
        image, out = self._image, np.zeros(self._image.shape[:2], np.uint8)
        if (key := (steps, image.dtype)) not in _addresses:
            _addresses[key] = _compiled(steps, image, (state, self.work, tuning), out)
        shrinks, self._levels = self._levels is not None, None
        run = entry(frame.run, image.dtype)
        run(_addresses[key], shrinks, image, state, self.work, tuning, out)
        mask = out if self._tensor is None else self._tensor.new_tensor(out).byte()
        return mask, self.work.report.tolist()

    def redraw(
        self, image: np.ndarray, factor: int, coarse: State, state: State, tuning: Tuning
    ) -> np.ndarray:
        """The mask in the tiles that the caller has set, by a model with cells of ``factor``."""
        self.shrink(image, Levels(*tuning[:4]))
        lent, own = (
            tuple(np.atleast_2d(getattr(each, name)) for name in LENT) for each in (coarse, state)
        )
        lend = entry(refine.lend, image.dtype)
        lend(self._image, factor, lent, coarse.detail, own, state.detail, self.work, tuning)
        self._levels = None  # the frame's active tiles are filled in already
        return self.segment(state, tuning, None, ("network",))[0]


def _compiled(
    steps: tuple[str, ...], image: np.ndarray, records: tuple[Any, ...], out: np.ndarray
) -> np.ndarray:
    """The addresses that `frame.run` takes. A second process compiles the largest kernels."""
    calls = [
        (resample.shrink, (image, records[1], 0.0, 1.0)),
        *((kernel, records) for step in steps for kernel in KERNELS[step]),
        (resample.enlarge, (image, *records, out)),
    ]
    shared = [call for call in calls if call[0] in (network.decide, resample.enlarge)]
    found = {}
    for kernel, arguments in sorted(calls, key=lambda call: call[0] in dict(shared)):
        found[kernel] = frame.address(kernel, *arguments)
        if first_run.compiling.is_set() and not _addresses:
            first_run.share([(each, signature(*given)) for each, given in shared])
    return np.array([found[kernel] for kernel, _ in calls], np.intp)
