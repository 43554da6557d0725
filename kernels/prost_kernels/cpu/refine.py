"""Between a model's grid and the finer one on which its outlines are redrawn."""

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu.jit import f32, kernel, part
from prost_kernels.cpu.lanes import WIDTH, clip, load, load_one, store
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.cpu.tiles import next_run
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
    columns, origins = (image.shape[1] + factor - 1) // factor, work.origins
    for x in range(work.columns):
        origins[x] = x * work.factor // factor
    for top in range(0, work.rows, k.TILE):
        start, stop = next_run(work.tiles, top, 0 * top, work.columns)
        while start < stop:
            left, right = max(start - 1, 0), min(stop + 1, work.columns)
            for y in range(max(top - 1, 0), min(top + k.TILE + 1, work.rows)):
                source, target = y * work.factor // factor * columns, y * work.columns
                for number in range(len(fine) if top <= y < top + k.TILE else 1):
                    for plane in range(len(fine[number])):
                        old, new = coarse[number][plane, source:], fine[number][plane, target:]
                        for x in range(np.uint64(left), np.uint64(right)):
                            new[x] = old[origins[x]]
                _average(image, detail, fine[0], fine_detail, work, tuning, y, left, right)
            start, stop = next_run(work.tiles, top, stop, work.columns)


@part
def _average(
    image: np.ndarray,
    detail: np.ndarray,
    background: np.ndarray,
    fine_detail: np.ndarray,
    work: Scratch,
    tuning: Tuning,
    y: int,
    left: int,
    right: int,
) -> None:
    """The frame of a run of fine cells from their pixels. The background takes its mean detail."""
    (height, width, channels), side, sums = image.shape, work.factor, work.inputs
    green, red, pitch = 1 % channels, 2 % channels, sums.shape[1]
    for down in range(side):
        first = min(y * side + down, height - 1) * width  # beyond the edge, its pixels repeat
        for across in range(side):
            kept = f32(down + across > 0)
            for x in range(np.uint64(left), np.uint64(right)):
                at = first + min(np.int64(x) * side + across, width - 1)
                sums[0, x] = kept * sums[0, x] + load_one(image, at * channels)
                sums[1, x] = kept * sums[1, x] + load_one(image, at * channels + green)
                sums[2, x] = kept * sums[2, x] + load_one(image, at * channels + red)
                sums[3, x] = kept * sums[3, x] + load_one(detail, at)
    share = f32(1 / side**2)
    for x in range(left, right, WIDTH):
        for channel in range(3):
            at = channel * work.probability.size + y * work.columns + x
            level = (load(sums, channel * pitch + x) * share - tuning.low) * (1 / tuning.span)
            store(work.frame, at, clip(level, -k.MAX_LEVEL, k.MAX_LEVEL), right - x)
            shift = load(sums, 3 * pitch + x) * (share / k.DETAIL_STEPS)
            store(background, at, load(background, at) + shift, right - x)
    for row in range(y * side, min((y + 1) * side, height) if side > 1 else 0):
        for x in range(left, right):
            mean = np.int32(np.rint(sums[3, x] * share))
            for column in range(x * side, min((x + 1) * side, width)):
                fine_detail[row, column] = min(max(detail[row, column] - mean, -127), 127)
