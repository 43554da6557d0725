"""The network. Its planes of `pairs` lie in one array, where `scratch.py` has laid them out."""

from typing import Any

import numpy as np

from prost_kernels.constants import SHADED
from prost_kernels.cpu import lanes, scratch
from prost_kernels.cpu.describe import describe
from prost_kernels.cpu.jit import helper, kernel, loop, part
from prost_kernels.cpu.lanes import WIDTH, Four, Lanes, load, load_one, store, total, zipped
from prost_kernels.cpu.pairs import STEPS, add_products, in_steps, paired, positive_sum
from prost_kernels.cpu.scratch import BAND, Scratch
from prost_kernels.cpu.tiles import load_doubled, next_run, open_gates
from prost_kernels.network import QUIET, Kind, Output
from prost_kernels.records import State, Tuning

plane_size = helper(scratch.plane_size)


@kernel
def decide(state: State, work: Scratch, tuning: Tuning) -> None:
    """Fill the scratch's `outputs`, `probability` and `shadow`, given its `tiles`."""
    planes, first, last = work.planes, work.steps[0], work.steps[-1]
    pitch, views, outputs = first.columns + 1, len(work.weights), work.outputs
    size, busy = outputs.shape[1], open_gates(work)
    _fill(work.probability, 0, work.probability.size, 0)
    _fill(work.shadow, 0, work.shadow.size if tuning.shadow else 0, 0)
    _fill(outputs, 0, 0 if busy else outputs.size, QUIET)
    for view in range(views if busy else 0):
        weights = work.weights[view]
        for number in range(len(work.steps)):
            step = work.steps[number]
            if step.kind == Kind.DOWN and number:
                _space_to_depth(planes, step)
            if step.fine:
                count = step.outputs * plane_size(step.rows, step.columns) - step.columns - 2
                _fill(planes, step.target, count, QUIET if step.kind == Kind.LAST else 0)
            band = step.rows if number else BAND
            for top in range(0, step.rows, band):
                if not number:
                    describe(state, work, tuning, 2 * top, step.source, plane_size(BAND, pitch - 1))
                _convolve(
                    planes, weights, work.taps, work.gates, step, top, min(band, step.rows - top)
                )
            if step.kind == Kind.UP:
                _add_to_finer(planes, step)
        for start in range(0, outputs.size if views > 1 else 0, size):
            for i in range(start, start + last.rows * pitch, WIDTH):
                value = load(planes, last.target + i) * (1 / views)
                store(outputs, i, value + load(outputs, i) if view else value, WIDTH)

    for y in range(work.rows):
        start, stop = next_run(work.tiles, y, 0 * y, work.columns)
        while start < stop:
            for x in range(start, stop, WIDTH):
                at, half = y * work.columns + x, y // 2 * pitch + x // 2
                left = half + 2 * (y % 2) * size
                logit = zipped(load(outputs, left), load(outputs, left + size)) + tuning.bias
                gain = load_doubled(outputs, half + Output.GAIN.value * size)
                logit += gain * load(work.surprise, at)
                store(work.probability, at, 1.0 / (1.0 + lanes.exp(0.0 - logit)), stop - x)
                shadow = load_doubled(outputs, half + Output.SHADOW.value * size)
                store(work.shadow, at, shadow > SHADED, stop - x if tuning.shadow else 0)
            start, stop = next_run(work.tiles, y, stop, work.columns)


@helper
def _fill(array: np.ndarray, start: int, count: int, value: float) -> None:
    for i in range(0, count, WIDTH):
        store(array, start + i, lanes.broadcast(value), count - i)


@helper
def _next_open(gates: np.ndarray, at: int, end: int) -> int:
    while at < end and gates[at] == 0:
        at += 1 if total(load(gates, at)) else WIDTH
    return at


@loop
def _convolve(
    planes: np.ndarray,
    weights: np.ndarray,
    taps: np.ndarray,
    gates: np.ndarray,
    step: Any,
    top: int,
    rows: int,
) -> None:
    """Compute ``rows`` rows from ``top`` on, as one stretch with their padding, where gates are 1.

    Two vectors are made at a time if the registers hold them.
    """
    pitch, size = step.columns + 1, plane_size(step.rows, step.columns)
    least = 0.0 if step.kind < Kind.UP.value else -32767.0
    offsets, target = taps[step.first_tap : step.first_tap + step.taps], step.target + top * pitch
    last, gate = step.kind == Kind.LAST, step.gate + top * pitch
    end = gate + rows * pitch
    i = _next_open(gates, gate, end) - gate
    while i < rows * pitch:
        j = i if lanes.FEW_REGISTERS else _next_open(gates, gate + i + WIDTH, end) - gate
        w = step.first_weight
        for output in range(0, step.outputs, 4 if last else 2):
            left = right = lanes.four_zeros()
            for tap in range(0, offsets.size, 2):  # unrolled by two, to halve the loop's overhead
                for half in range(2):
                    at = step.source + offsets[np.uint64(tap + half)]
                    left = _plus(left, load(planes, at + i), weights, w)
                    right = _plus(right, load(planes, at + j), weights, w)
                    w += 4
            at = target + output * size
            _finish(planes, at + i, size, left, load(gates, gate + i), weights, w, least, last)
            if not lanes.FEW_REGISTERS:
                _finish(planes, at + j, size, right, load(gates, gate + j), weights, w, least, last)
            w += 4
        i = _next_open(gates, gate + j + WIDTH, end) - gate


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
    gate: Lanes,
    biases: np.ndarray,
    w: int,
    least: float,
    last: bool,
) -> None:
    """The last layer's planes are floats."""
    values = (
        gate * (in_steps(sums[0]) + load_one(biases, w)),
        gate * (in_steps(sums[1]) + load_one(biases, w + 1)),
        gate * (in_steps(sums[2]) + load_one(biases, w + 2)),
        gate * (in_steps(sums[3]) + load_one(biases, w + 3)),
    )
    if last:
        for plane in range(4):
            store(
                planes, at + plane * size, values[plane] * (1 / STEPS) + QUIET * (1.0 - gate), WIDTH
            )
    else:
        store(planes, at, paired(values[0], values[1], least), WIDTH)
        store(planes, at + size, paired(values[2], values[3], least), WIDTH)


@part
def _space_to_depth(planes: np.ndarray, step: Any) -> None:
    """Put the corners of each square of 2x2 into four planes."""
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
                coarse = load_doubled(planes, source + x // 2)
                value = positive_sum(load(planes, target + x), coarse)
                store(planes, target + x, value, step.finer_columns - x)
