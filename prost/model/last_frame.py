"""What can be asked about the last frame beside its mask. Nothing is computed until it is."""

from typing import NamedTuple

import cv2
import numpy as np

from prost.backends.interface import Array, Grid, Tuning
from prost.model.camera_fit import IDENTITY, STILL, distance, in_pixels, inv, warp
from prost.model.images import is_tensor, on_host
from prost_kernels.formulas import shifted

BELOW, ABOVE = 127 / 255, 128 / 255  # a half, so far off that 8 bits keep the side


class FrameDetails(NamedTuple):
    probability: np.ndarray  # of foreground: float32 for each cell, in the frame's coordinates
    cell: int  # the side of a cell, in pixels
    camera_step: np.ndarray | None  # 3x3, from the previous frame's pixels to these; None at rest
    followed: bool  # the camera is taken to move
    emptied: bool  # the model did not fit the frame, so its mask is empty


class LastFrame:
    tuning: Tuning

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.mask: Array = None  # a copy, as callers change theirs
        self.known: np.ndarray | None = None
        self.transform: np.ndarray | None = None  # from the model to the frame, if they differ
        self.step = IDENTITY  # in cells
        self.emptied = False

    def keep(self, mask: Array, known: np.ndarray | None) -> None:
        self.known = known
        if isinstance(self.mask, np.ndarray) and isinstance(mask, np.ndarray):
            self.mask[...] = mask
        else:
            self.mask = mask.clone() if is_tensor(mask) else mask.copy()

    def details(self, probability: np.ndarray) -> FrameDetails:
        """``probability`` is that of the model's cells."""
        grid, step = self.grid, None
        cells = shifted(probability.reshape(grid.rows, grid.columns), self.tuning)
        cells *= not self.emptied
        if self.transform is not None:
            cells = warp(cells, inv(self.transform))
            if distance(self.step, IDENTITY, cells.shape) > STILL / 100:
                step = in_pixels(self.step, grid.factor)
        return FrameDetails(cells, grid.factor, step, self.transform is not None, self.emptied)

    def at_full_size(self, cells: np.ndarray) -> np.ndarray:
        """Outlines follow the pixels' colours, so there the mask decides the side of a half."""
        grid = self.grid
        whole = cv2.resize(cells, None, None, grid.factor, grid.factor)[: grid.height, : grid.width]
        inside = on_host(self.mask) == 255
        whole = np.where(inside, whole.clip(ABOVE, 1), whole.clip(0, BELOW))
        if self.known is not None:
            whole[self.known] = 1
        return whole
