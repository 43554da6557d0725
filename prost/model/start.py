"""A model's grid, its sample and its first state."""

import math
from collections.abc import Sequence

import numpy as np

from prost.backends.interface import Array, Grid, State, state_shapes
from prost.lowrank.grassmann import project
from prost.settings import Settings
from prost_kernels.constants import ILLUMINATION, RUN

MOST_CELLS = 2**18  # as far as `largest_cell` goes
RUNS_PER_UNKNOWN = 16
FIRST_SPREAD = 0.01  # x contrast
CODEC_SPREAD = 2 / 255  # but at least this: an encoder takes a few frames to find its quality


def choose_grid(frame_shape: tuple[int, ...], settings: Settings) -> Grid:
    """Square cells keep the aspect ratio, and a whole factor keeps shrinking cheap and exact."""
    height, width = frame_shape[:2]
    factor = round(math.sqrt(height * width / settings.working_pixels))
    affordable = math.ceil(math.sqrt(height * width / MOST_CELLS))
    return Grid(height, width, max(1, min(factor, max(settings.largest_cell, affordable))))


def usable_rank(grid: Grid, settings: Settings) -> int:
    """A basis that nearly spans a tiny frame would explain every object too."""
    return min(settings.rank, grid.cells // 16)


def choose_runs(grid: Grid, rank: int, seed: int) -> np.ndarray:
    """One random place in each of equal stretches of the frame, which covers it evenly."""
    among = max(1, grid.cells // RUN)
    count = min(RUNS_PER_UNKNOWN * (rank + ILLUMINATION), among)
    places = np.arange(count) + np.random.default_rng(seed).random(count)
    return RUN * (places * among / count).astype(np.int32)


def blank_state(grid: Grid, rank: int) -> State:
    shapes = state_shapes(grid, rank)
    detail = np.zeros(shapes.pop("detail"), np.int8)
    return State(detail=detail, **{n: np.zeros(shape, np.float32) for n, shape in shapes.items()})


def first_state(mean: np.ndarray, grid: Grid, settings: Settings, shifts: bool = True) -> State:
    state = blank_state(grid, usable_rank(grid, settings))
    state.mean[:] = state.background[:] = mean
    state.free[:] = 1
    state.basis[:] = first_basis(mean, grid, settings, shifts=shifts)
    return state


def assume_noise(state: State, noise: float, contrast: float) -> None:
    """Give every cell the same statistics, from the median size of a residual."""
    spread = max(FIRST_SPREAD * contrast, CODEC_SPREAD, 1.5 * noise)
    state.covariance[...] = 0
    for diagonal in (0, 3, 5):
        state.covariance[diagonal] = spread**2
    state.unrest[...] = max(spread / 4, noise)


def first_basis(
    mean: np.ndarray,
    grid: Grid,
    settings: Settings,
    learned: Sequence[np.ndarray] = (),
    shifts: bool = True,
) -> np.ndarray:
    """What a shift by part of a cell does to ``mean``, then ``learned``, then random rows."""
    rank = usable_rank(grid, settings)
    rows = np.random.default_rng(settings.seed).standard_normal((rank, mean.size), np.float32)
    if shifts and min(grid.rows, grid.columns) > 1:
        slopes = np.gradient(mean.reshape(3, grid.rows, grid.columns), axis=(1, 2))
        for row, known in zip(rows, [*slopes, *learned], strict=False):
            row *= 1e-6  # what is left decides only where `known` is zero or a repeat
            row += known.ravel()
    basis = rows.reshape(rank, *mean.shape)
    orthonormalise_in_place(basis)
    return basis


def orthonormalise_in_place(basis: Array) -> None:
    """Gram-Schmidt, twice over. On a few long rows it takes a tenth of the time of QR."""
    rows = basis.reshape(len(basis), math.prod(basis.shape[1:]))
    for number, row in enumerate(rows):
        for _ in range(2):
            row[...] = project(rows[:number], row)
            row /= (row @ row) ** 0.5
