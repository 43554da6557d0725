"""Between a model's grid and the finer one on which its outlines are redrawn."""

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu.jit import f32, helper, kernel
from prost_kernels.cpu.lanes import load_one
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.records import Tuning

Planes = tuple[np.ndarray, ...]  # each (count, cells)


@kernel
def lend(
    image: np.ndarray,
    factor: int,
    coarse: Planes,
    detail: np.ndarray,
    fine: Planes,
    fine_detail: np.ndarray,
    work: Scratch,
    tuning: Tuning,
) -> None:
    """Fill the active tiles of the fine frame and state. The first of the planes is the background.

    ``factor`` is the coarse grid's. A margin of one cell is filled too, for the gradients.
    """
    columns = (image.shape[1] + factor - 1) // factor
    for i, j in np.ndindex(work.tiles.shape):
        if not work.tiles[i, j]:
            continue
        left, right = max(j * k.TILE - 1, 0), min((j + 1) * k.TILE + 1, work.columns)
        for y in range(max(i * k.TILE - 1, 0), min((i + 1) * k.TILE + 1, work.rows)):
            row = y * work.factor // factor * columns
            for x in range(left, right):
                at = np.uint64(y * work.columns + x)
                origin = np.uint64(row + np.uint32(x * work.factor) // np.uint32(factor))
                for number in range(1, len(fine)):
                    for plane in range(len(fine[number])):
                        fine[number][plane, at] = coarse[number][plane, origin]
                _average(image, coarse[0], origin, detail, fine[0], fine_detail, work, tuning, y, x)


@helper
def _average(
    image: np.ndarray,
    coarse: np.ndarray,
    origin: np.uint64,
    detail: np.ndarray,
    fine: np.ndarray,
    fine_detail: np.ndarray,
    work: Scratch,
    tuning: Tuning,
    y: int,
    x: int,
) -> None:
    """One fine cell's frame, background and detail, from its pixels."""
    (height, width, channels), side = image.shape, work.factor
    bottom, right = min((y + 1) * side, height), min((x + 1) * side, width)
    blue = green = red = grey = f32(0)
    for row in range(y * side, bottom):
        for at in range(row * width + x * side, row * width + right):
            blue += load_one(image, at * channels)
            green += load_one(image, at * channels + min(1, channels - 1))
            red += load_one(image, at * channels + min(2, channels - 1))
            grey += load_one(detail, at)
    share, cell = (
        f32(1) / f32((bottom - y * side) * (right - x * side)),
        np.uint64(y * work.columns + x),
    )
    for channel, total in enumerate((blue, green, red)):
        level = (total * share - f32(tuning.low)) * f32(1 / tuning.span)
        work.frame[channel, cell] = min(max(level, f32(-k.MAX_LEVEL)), f32(k.MAX_LEVEL))
        fine[channel, cell] = coarse[channel, origin] + grey * share * f32(1 / k.DETAIL_STEPS)
    for row in range(y * side, bottom if side > 1 else 0):
        for column in range(x * side, right):
            fine_detail[row, column] = min(
                max(round(detail[row, column] - grey * share), -127), 127
            )
