"""Redrawing the mask's outlines with the network on cells of half the size.

The model itself stays coarse: on fine cells the network sees too little of a large object or a
tree, and the model would learn its mistakes. This runs on the host for every backend, and nothing
passes from one frame to the next.
"""

import math
from functools import cached_property

import cv2
import numpy as np

from prost.backends.cpu import LENT, CpuBackend, CpuStages
from prost.backends.interface import Array, Grid, Mirrored, State, Tuning
from prost.model import start
from prost.model.cells import Cells
from prost.model.images import is_tensor, on_host
from prost_kernels.constants import TILE

BIAS = 0.5  # added to the logit: beside an object, more of the cells are foreground
SQUARE = np.ones((3, 3), np.uint8)


class Refiner:
    def __init__(self, coarse: Grid, views: Mirrored) -> None:
        self._coarse, self._views = coarse, views[:1]  # mirror images add nothing to an outline

    @cached_property
    def _fine(self) -> tuple[Grid, CpuStages, State]:
        backend, grid = CpuBackend(), self._coarse._replace(factor=self._coarse.factor // 2)
        stages = backend.stages(grid, 0, start.choose_runs(grid, 0, 0), self._views)
        return grid, stages, State(*map(backend.upload, start.blank_state(grid, 0)))

    def refine(self, mask: Array, image: Array, cells: Cells, tuning: Tuning) -> Array:
        """Redraw from a cell inside an outline to two outside. Small, thin objects stay."""
        coarse, download = self._coarse, cells.backend.download
        # Not from the mask, which depends on the sensitivity: more must never find less.
        probability = download(cells.stages.probability).reshape(coarse.rows, coarse.columns)
        core = cv2.erode((probability > 0.5).view(np.uint8), SQUARE)
        # In finer cells, the margin that the network adds would be a large part of a small object.
        core = cv2.min(core, cv2.dilate(cv2.erode(core, SQUARE), SQUARE, iterations=4))
        if not core.any():
            return mask
        grid, stages, state = self._fine
        band = cv2.dilate(core, SQUARE, iterations=3) - core
        ratio, tiles = coarse.factor / grid.factor, stages.work.tiles
        probability = cv2.resize(
            probability, [math.ceil(ratio * side) for side in core.shape[::-1]]
        )
        state.probability.reshape(grid.rows, grid.columns)[:] = probability[
            : grid.rows, : grid.columns
        ]
        # A tile is active if the band, and a cell around it, reach into it.
        side = 2 * round(TILE / ratio / 2 + 1) + 1
        near = cv2.dilate(band, np.ones((side, side), np.uint8))
        y, x = (((np.arange(count) + 0.5) * TILE / ratio).astype(int) for count in tiles.shape)
        tiles[:] = near.take(y, 0, mode="clip").take(x, 1, mode="clip")
        lent = state._replace(
            **{name: download(getattr(cells.state, name)) for name in (*LENT, "detail")}
        )
        tuning = tuning._replace(rate=0.0, snap=float(grid.factor > 1), bias=tuning.bias + BIAS)
        redrawn = stages.redraw(on_host(image), coarse.factor, lent, state, tuning)
        where = cv2.resize(band, None, None, coarse.factor, coarse.factor, cv2.INTER_NEAREST_EXACT)
        drawn = cv2.copyTo(redrawn, where[: coarse.height, : coarse.width], on_host(mask))
        return mask.new_tensor(drawn) if is_tensor(mask) else drawn
