"""What the model asks of a backend, and the values that pass between them."""

import math
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from prost_kernels.constants import ILLUMINATION
from prost_kernels.records import PER_CELL
from prost_kernels.records import Array as Array
from prost_kernels.records import State as State
from prost_kernels.records import Tuning as Tuning

# The network's weights for each view, a matrix a layer. View 1 is mirrored across, 2 down, 3 both.
Mirrored: TypeAlias = list[list[np.ndarray]]


class Grid(NamedTuple):
    """The model's cells: squares of ``factor`` pixels, cut short at the right and the bottom."""

    height: int
    width: int
    factor: int

    @property
    def rows(self) -> int:
        return math.ceil(self.height / self.factor)

    @property
    def columns(self) -> int:
        return math.ceil(self.width / self.factor)

    @property
    def cells(self) -> int:
        return self.rows * self.columns


class Levels(NamedTuple):
    """The model works on ``(pixel - low) / span``, which the camera clips to black and white."""

    low: float
    span: float
    black: float
    white: float


def state_shapes(grid: Grid, rank: int) -> dict[str, tuple[int, ...]]:
    return {
        **{
            name: (*(rank if size == "rank" else size for size in planes), grid.cells)
            for name, planes in PER_CELL.items()
        },
        "turn": (3, max(rank, 1)),
        "coordinates": (rank + ILLUMINATION,),
        "detail": (grid.height, grid.width),
    }


class Stages(Protocol):
    """The work on one frame. An instance holds the scratch arrays of one model."""

    @property
    def frame(self) -> Array:
        """(3, cells): the shrunk image."""

    @property
    def probability(self) -> Array:
        """Of foreground in each cell, from which the last mask was drawn."""

    def shrink(self, image: Array, levels: Levels) -> None:
        """Take a (height, width, 1, 3 or 4) image of uint8, uint16 or float32."""

    def segment(
        self, state: State, tuning: Tuning, hints: np.ndarray | None, steps: tuple[str, ...]
    ) -> tuple[Array, list[float]]:
        """Run ``steps``, and give a new mask like the image, and the `Report`.

        The steps are "track", and then "threshold", or "decide" and perhaps "learn".
        ``reference/stages.py`` defines them. ``hints`` has the bits of `Hint` for each cell.
        """


class Backend(Protocol):
    name: str

    def stages(self, grid: Grid, rank: int, runs: np.ndarray, views: Mirrored) -> Stages:
        """``runs``: the first cells, as int32, of the runs that the coordinates are fitted on."""

    def upload(self, values: np.ndarray) -> Array:
        """A copy that the backend can work on."""

    def download(self, array: Array) -> np.ndarray:
        """The values; not necessarily a copy."""
