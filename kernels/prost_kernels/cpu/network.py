"""The network. Its planes lie in one array, where `scratch.py` has laid them out."""

from typing import Any

import numpy as np

from prost_kernels.cpu import lanes, scratch
from prost_kernels.cpu.describe import describe
from prost_kernels.cpu.jit import helper, kernel, loop, part
from prost_kernels.cpu.lanes import WIDTH, Lanes, larger, load, load_one, store, zipped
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
    least = 0.0 if step.kind == Kind.DOWN or step.kind == Kind.SAME else -1e30
    offsets, target = taps[step.first_tap : step.first_tap + step.taps], step.target + top * pitch
    for i in range(0, rows * pitch, WIDE):
        source = step.source + i
        for output in range(0, step.outputs, 4):
            w = step.first_weight + output * (offsets.size + 1)
            zero = lanes.spread(0)
            a = b = c = d = zero, zero, zero
            for offset in offsets:
                at = source + offset
                values = load(planes, at), load(planes, at + WIDTH), load(planes, at + 2 * WIDTH)
                a = _plus(a, values, load_one(weights, w))
                b = _plus(b, values, load_one(weights, w + 1))
                c = _plus(c, values, load_one(weights, w + 2))
                d = _plus(d, values, load_one(weights, w + 3))
                w += 4
            at = target + output * size + i
            _finish(planes, at, a, load_one(weights, w), least)
            _finish(planes, at + size, b, load_one(weights, w + 1), least)
            _finish(planes, at + 2 * size, c, load_one(weights, w + 2), least)
            _finish(planes, at + 3 * size, d, load_one(weights, w + 3), least)
    for output in range(step.outputs if step.kind < Kind.UP.value else 0):  # the borders
        start = target + output * size
        for y in range(rows):
            planes[start + y * pitch + step.columns] = 0
        for at in range(start + rows * pitch, start + rows * pitch + WIDE, WIDTH):
            store(planes, at, lanes.spread(0), WIDTH)


@helper
def _plus(sums: tuple[Lanes, ...], values: tuple[Lanes, ...], weight: float) -> tuple[Lanes, ...]:
    return sums[0] + values[0] * weight, sums[1] + values[1] * weight, sums[2] + values[2] * weight


@helper
def _finish(
    planes: np.ndarray, at: int, sums: tuple[Lanes, ...], bias: float, least: float
) -> None:
    store(planes, at, larger(sums[0] + bias, least), WIDTH)
    store(planes, at + WIDTH, larger(sums[1] + bias, least), WIDTH)
    store(planes, at + 2 * WIDTH, larger(sums[2] + bias, least), WIDTH)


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
                value = larger(load(planes, target + x) + zipped(coarse, coarse), 0.0)
                store(planes, target + x, value, step.finer_columns - x)
