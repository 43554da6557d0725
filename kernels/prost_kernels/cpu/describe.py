"""The network's inputs. ``prost/backends/reference/describe.py`` says what each is for.

A row's are made in several short loops. One long loop would not fit into the registers.
"""

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.jit import helper, part
from prost_kernels.cpu.lanes import WIDTH, Lanes, larger, load, log, size, store
from prost_kernels.cpu.pairs import STEPS, paired
from prost_kernels.cpu.scratch import BAND, Scratch
from prost_kernels.network import INPUTS
from prost_kernels.records import REPORT_ROWS, Report, State, Tuning


@part
def describe(
    state: State, work: Scratch, tuning: Tuning, top: int, target: int, stride: int
) -> None:
    """Deal the inputs of a band of rows into the planes at ``target``, ``stride`` apart."""
    rows, columns, inputs, pitch = work.rows, work.columns, work.inputs, work.inputs.shape[1]
    for row in range(top, min(top + 2 * BAND, rows + rows % 2)):
        if row < rows:
            _colours(state, work, tuning, row)
            _textures(state, work, tuning, row)
            _statistics(state, work, tuning, row)
        line = target + 2 * (row % 2) * stride + (row - top) // 2 * ((columns + 1) // 2 + 1)
        for x in range(0, columns, 2 * WIDTH):
            count = columns - x if row < rows else 0
            left = STEPS * (lanes.lane_numbers() < count)
            right = STEPS * (lanes.lane_numbers() < count - WIDTH)
            for pair in range(INPUTS // 2):
                at, to = 2 * pair * pitch + x, line + x // 2 + 4 * pair * stride
                a = paired(load(inputs, at) * left, load(inputs, at + pitch) * left, -32767.0)
                at += WIDTH
                b = paired(load(inputs, at) * right, load(inputs, at + pitch) * right, -32767.0)
                store(work.planes, to, lanes.evens(a, b), WIDTH)
                store(work.planes, to + stride, lanes.odds(a, b), WIDTH)


@part
def _colours(state: State, work: Scratch, tuning: Tuning, y: int) -> None:
    frame, background, cells, c = work.frame, state.background, work.chance.size, tuning.contrast
    out, dark = work.inputs, 0.04 * c
    for x in range(0, work.columns, WIDTH):
        at = y * work.columns + x
        f0, f1, f2 = _channels(frame, at, cells)
        b0, b1, b2 = _channels(background, at, cells)
        r0, r1, r2 = f0 - b0, f1 - b1, f2 - b2
        grey, behind = (f0 + f1 + f2) * (1 / 3), (b0 + b1 + b2) * (1 / 3)
        lit, level = larger(grey, 0.0) + dark, larger(behind, 0.0) + dark
        gain = lit / level
        _put(out, 1, x, gain)  # for `_textures`
        _put(out, 3, x, _squashed(grey - behind, 0.1 * c))
        _put(out, 4, x, _squashed(size(r0 - r2) + size(r1 + r1 - r0 - r2), 0.1 * c))
        _put(out, 6, x, _squashed(f0 - f2 - gain * (b0 - b2), 0.15 * lit))
        _put(out, 7, x, _squashed(f1 - grey - gain * (b1 - behind), 0.05 * lit))
        _put(out, 8, x, lit * (1 / (abs(tuning.brightness) + dark)))
        _put(out, 9, x, _squashed(size(b0 - b1) + size(b2 - b1), 0.04 * c))
    for x in range(0, work.columns, WIDTH):
        _put(out, 5, x, 1.2 * log(_got(out, 1, x)))
        _put(out, 8, x, 1.2 * log(_got(out, 8, x)))


@part
def _textures(state: State, work: Scratch, tuning: Tuning, y: int) -> None:
    frame, background, columns, cells = work.frame, state.background, work.columns, work.chance.size
    above, below = columns if y else 0, columns if y < work.rows - 1 else 0
    out, faint, alike = work.inputs, 3 * (0.015 * tuning.contrast) ** 2, lanes.spread(0)
    for x in range(0, columns, WIDTH):
        inner = (lanes.lane_numbers() < columns - x - 1) * (lanes.lane_numbers() + x > 0)
        seen = expected = both = lanes.spread(0)
        for channel in range(3):
            i = channel * cells + y * columns + x
            fx = (load(frame, i + 1) - load(frame, i - 1)) * inner
            bx = (load(background, i + 1) - load(background, i - 1)) * inner
            fy = load(frame, i + below) - load(frame, i - above)
            by = load(background, i + below) - load(background, i - above)
            seen += fx * fx + fy * fy
            expected += bx * bx + by * by
            both += fx * bx + fy * by
        gain = _got(out, 1, x)
        likeness = 2.0 * both * gain / (seen + (expected * gain + faint) * gain)
        alike += likeness * (lanes.lane_numbers() < columns - x)
        _put(out, 1, x, 2.0 * likeness)
        _put(out, 2, x, 2.0 * (seen - expected) / (seen + expected + 4 * faint))
    if y % REPORT_ROWS == 0:
        report, entry = work.report, Report.LIKENESS.value
        report[entry] = lanes.total(alike) + (report[entry] if y else 0)


@part
def _statistics(state: State, work: Scratch, tuning: Tuning, y: int) -> None:
    columns, cells, c, least = work.columns, work.chance.size, tuning.contrast, tuning.floor**2
    out = work.inputs
    for x in range(0, columns, WIDTH):
        at = y * columns + x
        f0, f1, f2 = _channels(work.frame, at, cells)
        b0, b1, b2 = _channels(state.background, at, cells)
        r0, r1, r2 = f0 - b0, f1 - b1, f2 - b2
        e0, e1, e2 = _channels(state.recent, at, cells)
        _put(out, 11, x, _squashed(size(r0 - e0) + size(r1 - e1) + size(r2 - e2), 0.15 * c))
        # Elimination, which unlike the adjugate survives float32 when the channels are equal.
        c00, c01, c02 = _channels(state.covariance, at, cells)
        c11, c12, c22 = _channels(state.covariance, at + 3 * cells, cells)
        _put(out, 10, x, (c00 + c11 + c22 + 3 * least) * (1 / (3 * (0.02 * c) ** 2)))
        first = 1.0 / (c00 + least)
        l1, l2 = c01 * first, c02 * first
        second, cross = 1.0 / larger(c11 + least - l1 * c01, least), c12 - l1 * c02
        l3, z1 = cross * second, r1 - l1 * r0
        z2 = r2 - l2 * r0 - l3 * z1
        distance = r0 * r0 * first + z1 * z1 * second
        distance += z2 * z2 / larger(c22 + least - l2 * c02 - l3 * cross, least)
        _put(out, 0, x, 1.0 + 0.25 * distance)
    for x in range(0, columns, WIDTH):
        at, surprise = y * columns + x, 0.5 * log(_got(out, 0, x))
        _put(out, 0, x, surprise)
        _put(out, 10, x, 0.4 * log(_got(out, 10, x)))
        _put(out, 12, x, 0.8 + 0.5 * log(size(load(state.unrest, at)) * (100 / c) + 0.05))
        _put(out, 13, x, load(state.belief, at))
        _put(out, 14, x, 1.0 - lanes.root(size(load(state.confirmed, at)) * (1 / k.CONFIRMED)))
        _put(out, 15, x, _squashed(load(state.held, at), 30.0))
        store(work.surprise, at, surprise, columns - x)


@helper
def _channels(array: np.ndarray, at: int, cells: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(array, at), load(array, at + cells), load(array, at + 2 * cells)


@helper
def _put(inputs: np.ndarray, number: int, x: int, values: Lanes) -> None:
    store(inputs, number * inputs.shape[1] + x, values, WIDTH)


@helper
def _got(inputs: np.ndarray, number: int, x: int) -> Lanes:
    return load(inputs, number * inputs.shape[1] + x)


@helper
def _squashed(x: Lanes, scale: Lanes) -> Lanes:
    return 2.0 * x / (size(x) + scale)
