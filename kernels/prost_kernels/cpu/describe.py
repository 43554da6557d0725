"""The network's inputs in the active tiles, and the frame's report.

A row's inputs are made in several short loops. One long loop would not fit into the registers.
"""

import numpy as np

from prost_kernels.cpu import lanes
from prost_kernels.cpu.formulas import per_cell
from prost_kernels.cpu.jit import helper, kernel, part
from prost_kernels.cpu.lanes import WIDTH, Lanes, load, load3, store, total
from prost_kernels.cpu.pairs import STEPS, paired
from prost_kernels.cpu.scratch import BAND, Scratch
from prost_kernels.cpu.tiles import load_trace, next_run
from prost_kernels.network import INPUTS, LIMIT
from prost_kernels.records import REPORT_ROWS, State, Tuning

TEXTURES, COLOURS, HISTORY = 1, 3, 10  # the first input of each group


@part
def describe(
    state: State, work: Scratch, tuning: Tuning, top: int, target: int, stride: int
) -> None:
    """Put the inputs of a row of tiles into the planes at ``target``, four planes for each."""
    rows, columns, inputs, pitch = work.rows, work.columns, work.inputs, work.inputs.shape[1]
    start, stop = next_run(work.tiles, top, 0 * top, columns)  # Numba compiles anew for a literal
    while start < stop:
        for y in range(top, min(top + 2 * BAND, rows + rows % 2)):
            if y < rows:
                _inputs(state, work, tuning, y, start, stop)
            line = target + 2 * (y % 2) * stride + (y - top) // 2 * ((columns + 1) // 2 + 1)
            for x in range(start, stop, 2 * WIDTH):
                count, room = columns - x if y < rows else 0, (stop + 1 - x) // 2
                left = STEPS * (lanes.lane_numbers() < count)
                right = STEPS * (lanes.lane_numbers() < count - WIDTH)
                for pair in range(INPUTS // 2):
                    at, to = 2 * pair * pitch + x, line + x // 2 + 4 * pair * stride
                    a = paired(load(inputs, at) * left, load(inputs, at + pitch) * left, -32767.0)
                    at += WIDTH
                    b = paired(load(inputs, at) * right, load(inputs, at + pitch) * right, -32767.0)
                    store(work.planes, to, lanes.evens(a, b), room)
                    store(work.planes, to + stride, lanes.odds(a, b), room)
        start, stop = next_run(work.tiles, top, stop, columns)


@part
def _inputs(state: State, work: Scratch, tuning: Tuning, y: int, start: int, stop: int) -> None:
    cells, first, out = work.probability.size, y * work.columns, work.inputs
    for x in range(start, stop, WIDTH):
        f, b = load3(work.frame, first + x, cells), load3(state.background, first + x, cells)
        _put(out, COLOURS, x, per_cell.colour_inputs(f, b, tuning))
    for x in range(start, stop, WIDTH):
        _put(out, TEXTURES, x, _textures(work.frame, state.background, work.columns, y, x, tuning))
    for x in range(start, stop, WIDTH):
        at, v = first + x, state.covariance
        r = per_cell.difference(load3(work.frame, at, cells), load3(state.background, at, cells))
        distance = per_cell.distance(
            r, load3(v, at, cells) + load3(v, at + 3 * cells, cells), tuning
        )
        store(work.distance, at, distance, stop - x)
        surprise = per_cell.surprise(distance)
        store(work.surprise, at, lanes.smaller(surprise, LIMIT), stop - x)
        store(out, x, surprise, WIDTH)
    for x in range(start, stop, WIDTH):
        at = first + x
        r = per_cell.difference(load3(work.frame, at, cells), load3(state.background, at, cells))
        history = load(state.probability, at), load(state.confirmed, at), load(state.held, at)
        recent, trace, unrest = (
            load3(state.recent, at, cells),
            load_trace(state, at),
            load(state.unrest, at),
        )
        _put(out, HISTORY, x, per_cell.history_inputs(r, recent, trace, unrest, history, tuning))


@helper
def _textures(
    frame: np.ndarray, background: np.ndarray, columns: int, y: int, x: int, tuning: Tuning
) -> tuple[Lanes, Lanes]:
    at, cells = y * columns + x, frame.shape[1]
    above, below = columns if y else 0, columns if (y + 1) * columns < cells else 0
    inner = (lanes.lane_numbers() < columns - x - 1) * (lanes.lane_numbers() + x > 0)
    seen = expected = both = lanes.broadcast(0)
    for channel in range(3):
        i = channel * cells + at
        fx = (load(frame, i + 1) - load(frame, i - 1)) * inner
        bx = (load(background, i + 1) - load(background, i - 1)) * inner
        fy = load(frame, i + below) - load(frame, i - above)
        by = load(background, i + below) - load(background, i - above)
        seen += fx * fx + fy * fy
        expected += bx * bx + by * by
        both += fx * bx + fy * by
    gain = per_cell.brightness(load3(frame, at, cells), tuning)
    gain /= per_cell.brightness(load3(background, at, cells), tuning)
    return per_cell.texture_inputs(seen, expected, both, gain, tuning)


@helper
def _put(inputs: np.ndarray, first: int, x: int, values: tuple[Lanes, ...]) -> None:
    for number in range(len(values)):
        store(inputs, (first + number) * inputs.shape[1] + x, values[number], WIDTH)


@kernel
def summarise(state: State, work: Scratch, tuning: Tuning) -> None:
    columns, cells, sums = work.columns, work.probability.size, work.lines[0]
    for number in range(work.report.size):
        store(sums, number * WIDTH, lanes.broadcast(0), WIDTH)
    for y in range(0, work.rows, REPORT_ROWS):
        for x in range(0, columns, WIDTH):
            at, live = y * columns + x, lanes.lane_numbers() < columns - x
            likeness = 0.5 * _textures(work.frame, state.background, columns, y, x, tuning)[0]
            f, b = load3(work.frame, at, cells), load3(state.background, at, cells)
            masked, free = load(work.probability, at) > 0.5, load(state.free, at)
            terms = per_cell.report_terms(
                f, b, load3(state.mean, at, cells), masked, free, likeness
            )
            for number in range(len(terms)):
                store(
                    sums, number * WIDTH, load(sums, number * WIDTH) + live * terms[number], WIDTH
                )
    counted = columns * ((work.rows - 1) // REPORT_ROWS + 1)
    for number in range(work.report.size):
        work.report[number] = total(load(sums, number * WIDTH)) / counted
