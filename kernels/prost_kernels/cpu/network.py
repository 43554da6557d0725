"""The network. Its planes of `pairs` lie in one array, where `scratch.py` has laid them out."""

from typing import Any

import numpy as np

from prost_kernels.cpu import lanes, scratch
from prost_kernels.cpu.describe import describe
from prost_kernels.cpu.jit import helper, kernel, loop, part
from prost_kernels.cpu.lanes import WIDTH, Four, Lanes, load, load_one, store, zipped
from prost_kernels.cpu.pairs import STEPS, add_products, in_steps, paired, positive_sum
from prost_kernels.cpu.scratch import BAND, WIDE, Scratch
from prost_kernels.network import Kind, Output
from prost_kernels.records import State, Tuning

plane_size = helper(scratch.plane_size)


@kernel
def decide(state: State, work: Scratch, tuning: Tuning) -> None:
    """Fill the scratch's `outputs`, `chance` and `shadow`."""
    planes, first, last = work.planes, work.steps[0], work.steps[-1]
    pitch, views = first.columns + 1, len(work.weights)
    for view in range(views):
        weights = work.weights[view]
        for top in range(0, first.rows, BAND):
            describe(state, work, tuning, 2 * top, first.source, plane_size(BAND, first.columns))
            _convolve(planes, weights, work.taps, first, top, min(BAND, first.rows - top))
        for number in range(1, len(work.steps)):
            step = work.steps[number]
            if step.kind == Kind.DOWN:
                _deal(planes, step)
            top = 0 * number  # for a literal, Numba would compile the loop anew
            _convolve(planes, weights, work.taps, step, top, step.rows)
            if step.kind == Kind.UP:
                _add_to_finer(planes, step)
        for plane in range(last.outputs if views > 1 else 0):
            start, to = plane * work.outputs.shape[1], work.outputs
            for i in range(0, last.rows * pitch, WIDTH):
                value = load(planes, last.target + start + i) * (1 / views)
                store(to, start + i, value + load(to, start + i) if view else value, WIDTH)

    outputs, size = work.outputs, work.outputs.shape[1]
    for y in range(work.rows):
        for x in range(0, work.columns, WIDTH):
            at, half = y * work.columns + x, y // 2 * pitch + x // 2
            left = half + 2 * (y % 2) * size
            gain = load(outputs, half + Output.GAIN.value * size)
            logit = zipped(load(outputs, left), load(outputs, left + size))
            logit += zipped(gain, gain) * load(work.surprise, at) + tuning.bias
            store(work.chance, at, 1.0 / (1.0 + lanes.exp(0.0 - logit)), work.columns - x)
            if tuning.shadow:
                shadow = load(outputs, half + Output.SHADOW.value * size)
                store(work.shadow, at, zipped(shadow, shadow) > 0.0, work.columns - x)


@loop
def _convolve(
    planes: np.ndarray, weights: np.ndarray, taps: np.ndarray, step: Any, top: int, rows: int
) -> None:
    """Make ``rows`` rows from ``top`` on. With their zeros they are one flat stretch."""
    pitch, size = step.columns + 1, plane_size(step.rows, step.columns)
    least = 0.0 if step.kind < Kind.UP.value else -32767.0
    offsets, target = taps[step.first_tap : step.first_tap + step.taps], step.target + top * pitch
    last = step.kind == Kind.LAST
    for i in range(0, rows * pitch, WIDE):
        source, w = step.source + i, step.first_weight
        for output in range(0, step.outputs, 4 if last else 2):
            left = right = lanes.four_zeros()
            for tap in range(0, offsets.size, 2):  # two at a time, or the loop itself would count
                for half in range(2):
                    at = source + offsets[np.uint64(tap + half)]
                    left = _plus(left, load(planes, at), weights, w)
                    right = _plus(right, load(planes, at + WIDTH), weights, w)
                    w += 4
            at = target + output * size + i
            _finish(planes, at, size, left, weights, w, least, last)
            _finish(planes, at + WIDTH, size, right, weights, w, least, last)
            w += 4
    for output in range(step.outputs if step.kind < Kind.UP.value else 0):  # the borders
        start = target + output * size
        for y in range(rows):
            planes[start + y * pitch + step.columns] = 0
        for at in range(start + rows * pitch, start + rows * pitch + WIDE, WIDTH):
            store(planes, at, lanes.spread(0), WIDTH)


@helper
def _plus(sums: Four, values: Lanes, weights: np.ndarray, w: int) -> Four:
    return (
        add_products(sums[0], values, load_one(weights, w)),
        add_products(sums[1], values, load_one(weights, w + 1)),
        add_products(sums[2], values, load_one(weights, w + 2)),
        add_products(sums[3], values, load_one(weights, w + 3)),
    )


@helper
def _finish(
    planes: np.ndarray,
    at: int,
    size: int,
    sums: Four,
    biases: np.ndarray,
    w: int,
    least: float,
    last: bool,
) -> None:
    """The last layer's planes are floats."""
    values = (
        in_steps(sums[0]) + load_one(biases, w),
        in_steps(sums[1]) + load_one(biases, w + 1),
        in_steps(sums[2]) + load_one(biases, w + 2),
        in_steps(sums[3]) + load_one(biases, w + 3),
    )
    if last:
        for plane in range(4):
            store(planes, at + plane * size, values[plane] * (1 / STEPS), WIDTH)
    else:
        store(planes, at, paired(values[0], values[1], least), WIDTH)
        store(planes, at + size, paired(values[2], values[3], least), WIDTH)


@part
def _deal(planes: np.ndarray, step: Any) -> None:
    """Deal the corners of each square of 2x2 into four planes."""
    size = plane_size(step.rows, step.columns)
    finer_size = plane_size(step.finer_rows, step.finer_columns)
    for plane in range(step.inputs):
        for y in range(2 * step.rows):
            source = step.finer + plane * finer_size + y * (step.finer_columns + 1)
            target = step.source + (4 * plane + 2 * (y % 2)) * size + y // 2 * (step.columns + 1)
            for x in range(0, step.columns, WIDTH):
                first, second = load(planes, source + 2 * x), load(planes, source + 2 * x + WIDTH)
                store(planes, target + x, lanes.evens(first, second), WIDTH)
                store(planes, target + size + x, lanes.odds(first, second), WIDTH)


@part
def _add_to_finer(planes: np.ndarray, step: Any) -> None:
    size = plane_size(step.rows, step.columns)
    finer_size = plane_size(step.finer_rows, step.finer_columns)
    for plane in range(step.outputs):
        for y in range(step.finer_rows):
            source = step.target + plane * size + y // 2 * (step.columns + 1)
            target = step.finer + plane * finer_size + y * (step.finer_columns + 1)
            for x in range(0, step.finer_columns, WIDTH):
                coarse = load(planes, source + x // 2)
                value = positive_sum(load(planes, target + x), zipped(coarse, coarse))
                store(planes, target + x, value, step.finer_columns - x)
