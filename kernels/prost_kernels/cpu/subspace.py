"""The subspace tracker. Frames are (3, cells) here, and the basis is (rank, 3, cells).

A geodesic step changes the basis by rank one, and is put off until the trip through it that
plans the next: ``basis += outer(turn[0], turn[1] @ basis + turn[2, 0] * gradient)``.
"""

import math

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.field import fit_field
from prost_kernels.cpu.formulas import per_cell
from prost_kernels.cpu.jit import helper, kernel, part
from prost_kernels.cpu.lanes import WIDTH, Lanes, load, load_one, plus_four, store, total
from prost_kernels.cpu.scratch import STRETCH, Scratch
from prost_kernels.records import State, Tuning


@kernel
def track(state: State, work: Scratch, tuning: Tuning) -> None:
    """Fit the illumination and the coordinates, make the background, and plan the next step."""
    if tuning.fit_light:
        fit_field(state, work, tuning)
    _gather(state, work, tuning)
    _fit(work, tuning, len(state.basis), state.coordinates)

    # One trip through the basis: the step that is due, the background, and the gradient.
    basis, turn, coordinates = state.basis, state.turn, state.coordinates
    (rank, _, cells), inside, moves = basis.shape, work.inside, tuning.step > 0
    for j in range(rank):
        inside[j] = 0
    squares = curvature = lanes.broadcast(0)
    sums, offset = work.stretch, coordinates[rank + 3]
    for cell in range(0, cells, STRETCH):
        count = min(STRETCH, cells - cell)
        for channel in range(3):
            at, gain = channel * cells + cell, 1 + coordinates[rank + channel]
            _combine(state, at, count, moves, sums)
            for i in range(0, count, WIDTH):
                mean, frame = load(state.mean, at + i), load(work.frame, at + i)
                lit, rest = gain * (1.0 + load(state.field, cell + i)), offset + load(sums, i)
                background = per_cell.background(frame, mean, lit, rest, tuning)
                store(state.background, at + i, background, count - i)
            for i in range(0, count if moves else 0, WIDTH):
                residual = load(work.frame, at + i) - load(state.background, at + i)
                variance = load(state.covariance, min(3 * channel, 5) * cells + cell + i)
                weight = per_cell.curvature(residual, variance, load(state.free, cell + i), tuning)
                weight *= lanes.lane_numbers() < count - i
                slope = weight * residual
                store(sums, i, slope, WIDTH)
                store(state.gradient, at + i, slope, count - i)
                squares += slope * slope
                curvature += weight * slope * slope
            for j in range(0, rank if moves else 0, 4):
                row, last = 3 * cells * j + at, 3 * cells * (rank - 1) + at
                products = _products(basis, row, 3 * cells, last, sums, 0, count)
                for n in range(min(4, rank - j)):
                    inside[j + n] += products[n]
    if moves:
        _plan_turn(coordinates, inside, total(squares), total(curvature), tuning.step, turn)


@part
def _combine(state: State, at: int, count: int, moves: bool, out: np.ndarray) -> None:
    """Take the step that is due, if the basis ``moves``, and sum its rows by the coordinates."""
    basis, turn, (rank, _, cells) = state.basis, state.turn, state.basis.shape
    for i in range(0, count, 4 * WIDTH):
        sums = change = lanes.four_zeros()
        if moves:
            change = plus_four(change, state.gradient, at + i, WIDTH, turn[2, 0])
            for j in range(rank):
                change = plus_four(change, basis, 3 * cells * j + at + i, WIDTH, turn[1, j])
            for n in range(4):
                live = change[n] * (lanes.lane_numbers() < count - i - n * WIDTH)
                for j in range(rank):  # whole vectors, as a partial store is slow
                    place = 3 * cells * j + at + i + n * WIDTH
                    store(basis, place, load(basis, place) + live * load_one(turn, j), WIDTH)
        for j in range(rank):
            place = 3 * cells * j + at + i
            sums = plus_four(sums, basis, place, WIDTH, load_one(state.coordinates, j))
        lanes.store_four(out, i, WIDTH, sums)


@helper
def _change(state: State, at: int) -> Lanes:
    """What the step that is due adds to each row of the basis, times ``turn[0]``."""
    rank, _, cells = state.basis.shape
    change = state.turn[2, 0] * load(state.gradient, at)
    for j in range(rank):
        change += load(state.basis, 3 * cells * j + at) * state.turn[1, j]
    return change


@helper
def _products(
    rows: np.ndarray, at: int, gap: int, last: int, vector: np.ndarray, start: int, count: int
) -> tuple[float, float, float, float]:
    """Of ``vector`` with four of the rows, ``gap`` apart. Those after ``last`` repeat it."""
    a = b = c = d = lanes.broadcast(0)
    second, third, fourth = min(at + gap, last), min(at + 2 * gap, last), min(at + 3 * gap, last)
    for i in range(0, count, WIDTH):
        values = load(vector, start + i)
        a, b = a + load(rows, at + i) * values, b + load(rows, second + i) * values
        c, d = c + load(rows, third + i) * values, d + load(rows, fourth + i) * values
    return total(a), total(b), total(c), total(d)


@part
def _gather(state: State, work: Scratch, tuning: Tuning) -> None:
    """The sample. It takes the step that is due ahead of the basis."""
    rank, _, cells = state.basis.shape
    sample, count, length = work.sample, work.sample.shape[1], min(k.RUN, cells)
    place = 0
    for channel in range(3):
        for cell in work.runs:
            # A whole vector is faster to store, and the next run overwrites its surplus.
            at, room = channel * cells + cell, (channel + 1) * work.runs.size * length - place
            change = _change(state, at) if tuning.step else lanes.broadcast(0)
            for j in range(rank):
                row = load(state.basis, 3 * cells * j + at) + change * state.turn[0, j]
                store(sample, j * count + place, row, room)
            mean, frame = load(state.mean, at), load(work.frame, at)
            lit = mean * (1.0 + load(state.field, cell))
            trust = per_cell.sample_weight(frame, mean, load(state.free, cell), tuning)
            store(sample, (rank + channel) * count + place, lit, room)
            store(sample, (rank + 3) * count + place, lanes.broadcast(1), room)
            store(sample, (rank + 4) * count + place, frame - lit, room)
            store(sample, (rank + 5) * count + place, trust, room)
            place += length


@part
def _fit(work: Scratch, tuning: Tuning, rank: int, coordinates: np.ndarray) -> None:
    """Improve ``coordinates`` by reweighted least squares on the sample."""
    sample, system, count = work.sample, work.system, work.sample.shape[1]
    target, trust, weights = (rank + 4) * count, (rank + 5) * count, (rank + 6) * count
    weighted = weights + count
    size = rank + k.ILLUMINATION if tuning.fit_light else rank
    cells = work.runs.size * min(k.RUN, work.probability.size)
    for _ in range(int(tuning.fit_steps)):
        for i in range(0, count, WIDTH):
            residual = load(sample, target + i)
            for j in range(size):
                residual -= load(sample, j * count + i) * load_one(coordinates, j)
            robust = per_cell.robust_weight(residual, tuning)
            store(sample, weights + i, load(sample, trust + i) * robust, WIDTH)
        for j in range(size):
            for i in range(0, count, WIDTH):
                row = load(sample, j * count + i) * load(sample, weights + i)
                store(sample, weighted + i, row, WIDTH)
            for first in range(j, rank + 5, 4):  # the rows from this one on, up to the target's
                products = _products(sample, first * count, count, target, sample, weighted, count)
                for other in range(first, min(first + 4, size)):
                    system[j, other] = system[other, j] = products[other - first]
                system[j, size] = products[3]
            if j == rank + 3:
                system[j, j] *= 1 + k.OFFSET_PRIOR
            if j < rank:
                system[j, j] += tuning.prior_weight * cells / work.probability.size
            else:
                system[j, j] += k.INERTIA * cells
                system[j, size] += k.INERTIA * cells * coordinates[j]
            system[j, j] += k.RIDGE * (1 + system[j, j])
        # Gauss-Jordan elimination. The ridge makes the matrix definite, so no pivot is sought.
        for j in range(size):
            for other in range(size):
                ratio = system[other, j] / system[j, j] if other != j else 0.0
                for i in range(j, size + 1):
                    system[other, i] -= ratio * system[j, i]
        for j in range(size):
            coordinates[j] = system[j, size] / system[j, j]


@part
def _plan_turn(
    coordinates: np.ndarray,
    inside: np.ndarray,
    squares: float,
    curvature: float,
    step: float,
    turn: np.ndarray,
) -> None:
    outside, length = 1.0 * squares, 0.0
    for j in range(len(inside)):
        outside -= inside[j] * inside[j]
        length += coordinates[j] * coordinates[j]
        turn[0, j] = turn[1, j] = turn[2, j] = 0
    # The last test: a gradient all but inside the subspace leaves only rounding errors.
    if outside * length < 1e-20 or outside < 1e-3 * squares:
        return
    step = min(step, squares / (curvature * length))
    outside, length = math.sqrt(outside), math.sqrt(length)
    angle = min(step * outside * length, k.MAX_ANGLE)
    turn[2, 0] = math.sin(angle) / outside
    for j in range(len(inside)):
        turn[0, j] = coordinates[j] / length
        turn[1, j] = (math.cos(angle) - 1) * turn[0, j] - turn[2, 0] * inside[j]
