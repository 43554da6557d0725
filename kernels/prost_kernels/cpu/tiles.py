"""Finding the tiles in which something happens, and going through them."""

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.formulas import per_cell
from prost_kernels.cpu.jit import helper, kernel, loop, part
from prost_kernels.cpu.lanes import WIDTH, Lanes, larger, load, load3, store
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.network import FINE
from prost_kernels.records import State, Tuning

SIDE = k.TILE // 2  # of a tile, in squares of 2x2 cells


@kernel
def wake(state: State, work: Scratch, tuning: Tuning) -> None:
    """Fill the scratch's `tiles`."""
    rows, columns, cells, squares = work.rows, work.columns, work.probability.size, work.squares
    pitch, line = squares.shape[1], work.lines[0]
    for top in range(0, rows, 2):
        for x in range(0, columns + WIDTH, WIDTH):
            store(line, x, lanes.broadcast(0), WIDTH)
        for y in range(top, min(top + 2, rows)):
            for x in range(0, columns, WIDTH):
                at = y * columns + x
                frame, background = load3(work.frame, at, cells), load3(state.background, at, cells)
                r, probability = per_cell.difference(frame, background), load(state.probability, at)
                activity = per_cell.activity(r, load_trace(state, at), probability, tuning)
                store(line, x, load(line, x) + activity, columns - x)
        for x in range(0, columns, 2 * WIDTH):
            left, right = load(line, x), load(line, x + WIDTH)
            sums = lanes.evens(left, right) + lanes.odds(left, right)
            store(squares, (top // 2 + 1) * pitch + 1 + x // 2, sums, (columns + 1 - x) // 2)
    for i in range(work.tiles.shape[0]):
        for x in range(0, pitch, WIDTH):
            most = lanes.broadcast(0)
            for y in range(SIDE * i, SIDE * i + SIDE + 2):
                most = larger(most, load(squares, y * pitch + x))
            store(line, x, most, WIDTH)
        for j in range(work.tiles.shape[1]):
            active = False
            for x in range(SIDE * j, SIDE * j + SIDE + 2):
                active |= line[x] > 1
            work.tiles[i, j] = active


@part
def open_gates(work: Scratch) -> bool:
    """Set the gates of the fine layers from the tiles. False if none is active."""
    found = False
    for number in range(FINE):  # the first layers each halve the planes
        step, side = work.steps[number], SIDE >> number
        pitch = step.columns + 1
        for top in range(0, step.rows, side):
            first = step.gate + top * pitch
            for x in range(step.columns):
                active = work.tiles[top // side, x >> (FINE - number)]
                work.gates[first + x], found = active, found | active
            for y in range(1, min(side, step.rows - top)):
                for x in range(0, pitch, WIDTH):
                    store(work.gates, first + y * pitch + x, load(work.gates, first + x), pitch - x)
    return found


@loop
def next_run(tiles: np.ndarray, y: int, x: int, columns: int) -> tuple[int, int]:
    """The start and the stop of the next active cells of a row, from column ``x`` on."""
    row, first = tiles[y // k.TILE], (x + k.TILE - 1) // k.TILE
    while first < row.size and not row[first]:
        first += 1
    last = first
    while last < row.size and row[last]:
        last += 1
    return first * k.TILE, min(last * k.TILE, columns)


@helper
def load_trace(state: State, at: int) -> Lanes:
    covariance, cells = state.covariance, state.covariance.shape[1]
    return (
        load(covariance, at) + load(covariance, at + 3 * cells) + load(covariance, at + 5 * cells)
    )


@helper
def load_doubled(planes: np.ndarray, at: int) -> Lanes:
    """From a plane of half the size."""
    values = load(planes, at)
    return lanes.zipped(values, values)
