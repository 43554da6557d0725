"""The active tiles, and the network's inputs. Planes are (rows, columns)."""

import torch
from torch import Tensor
from torch.nn import functional

from prost.backends.interface import State, Tuning
from prost.backends.reference.formulas import cell
from prost_kernels.constants import TILE
from prost_kernels.network import LIMIT

LIKENESS = 1  # the place of twice the likeness among the inputs


def active_cells(frame: Tensor, state: State, tuning: Tuning) -> Tensor:
    """1 in each tile that has an active square of 2x2 cells, or borders on one; else 0."""
    activity = cell.activity(frame - state.background, trace(state), state.probability, tuning)
    rows, columns = activity.shape
    whole = functional.pad(activity[None], (0, -columns % TILE, 0, -rows % TILE))
    squares = functional.avg_pool2d(whole, 2, divisor_override=1)
    tiles = functional.max_pool2d(squares, TILE // 2 + 2, TILE // 2, 1)[0] > 1
    return tiles.repeat_interleave(TILE, 0).repeat_interleave(TILE, 1)[:rows, :columns].float()


def describe(frame: Tensor, state: State, tuning: Tuning) -> Tensor:
    """Products and ratios that so small a network could not learn."""
    residual, history = frame - state.background, (state.probability, state.confirmed, state.held)
    seen, expected = _gradients(frame), _gradients(state.background)
    sums = (seen * seen).sum(0), (expected * expected).sum(0), (seen * expected).sum(0)
    gain = cell.brightness(frame, tuning) / cell.brightness(state.background, tuning)
    planes = [
        cell.surprise(cell.distance(residual, state.covariance, tuning)),
        *cell.texture_inputs(*sums, gain, tuning),
        *cell.colour_inputs(frame, state.background, tuning),
        *cell.history_inputs(residual, state.recent, trace(state), state.unrest, history, tuning),
    ]
    return torch.stack(planes).clamp_(-LIMIT, LIMIT)


def trace(state: State) -> Tensor:
    return state.covariance[0] + state.covariance[3] + state.covariance[5]


def _gradients(planes: Tensor) -> Tensor:
    across = functional.pad(planes[..., 2:] - planes[..., :-2], (1, 1))[..., : planes.shape[2]]
    above = torch.cat([planes[:, :1], planes[:, :-1]], 1)
    return torch.cat([across, torch.cat([planes[:, 1:], planes[:, -1:]], 1) - above])
