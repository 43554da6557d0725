"""Between the image and the model's grid, for the reference. Planes are (rows, columns)."""

import torch
from torch import Tensor
from torch.nn import functional

from prost.backends.interface import State, Tuning
from prost.backends.reference.formulas import cell
from prost_kernels import constants as k


def shrink(pixels: Tensor, factor: int) -> Tensor:
    cells = functional.avg_pool2d(pixels, factor, ceil_mode=True)
    return cells.clamp(-k.MAX_LEVEL, k.MAX_LEVEL).contiguous()


def enlarge(
    probability: Tensor, frame: Tensor, pixels: Tensor, factor: int, state: State, tuning: Tuning
) -> Tensor:
    """Where the probability, interpolated between the cells' centres, is over a half.

    With ``snap``, a pixel on an outline also moves to the side whose residual it has: that of the
    likeliest of the four cells around it, or of the least likely.
    """
    rows, columns = probability.shape

    def between(size: int, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """For each pixel, the cells whose centres lie before and after it, and its way between."""
        index = torch.arange(size, device=probability.device)
        before = (index - factor // 2).div(factor, rounding_mode="floor")
        way = (index + 0.5) / factor - 0.5 - before
        return before.clamp(min=0), (before + 1).clamp(max=count - 1), way

    y0, y1, down = (part[:, None] for part in between(pixels.shape[1], rows))
    x0, x1, across = between(pixels.shape[2], columns)
    corners = torch.stack([y * columns + x for y in (y0, y1) for x in (x0, x1)])
    around = probability.flatten()[corners]
    values = cell.shifted(around, tuning)
    left, right = torch.lerp(values[:2], values[2:], down)
    value = torch.lerp(left, right, across)
    if tuning.snap:
        residual, extremes = (frame - state.background).flatten(1), (around.max, around.min)
        inner, outer = (residual[:, corners.gather(0, each(0, True)[1])[0]] for each in extremes)
        own = pixels - _repeated(state.background, factor, pixels) - state.detail / k.DETAIL_STEPS
        peaks = functional.max_pool2d(residual.square().sum(0).view(1, rows, columns), 3, 1, 1)
        value += cell.snap(own, inner, outer, peaks.flatten()[corners].amax(0), tuning)
    return (values.amin(0) > 0.5) | ((values.amax(0) > 0.5) & (value > 0.501))


def renew_detail(frame: Tensor, pixels: Tensor, factor: int, state: State, tuning: Tuning) -> None:
    due, rows = (
        torch.zeros_like(state.free),
        slice(int(tuning.detail_row), None, int(tuning.detail_every)),
    )
    due[rows] = state.free[rows]
    detail = ((pixels - _repeated(frame, factor, pixels)).mean(0) * k.DETAIL_STEPS).round()
    where = _repeated(due, factor, pixels) >= 0.5
    state.detail[...] = torch.where(where, detail.clamp(-127, 127).char(), state.detail)


def _repeated(planes: Tensor, factor: int, like: Tensor) -> Tensor:
    whole = planes.repeat_interleave(factor, -2).repeat_interleave(factor, -1)
    return whole[..., : like.shape[-2], : like.shape[-1]]
