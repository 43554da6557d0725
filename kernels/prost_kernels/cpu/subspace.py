"""The subspace tracker. Frames are (3, cells) here, and the basis is (rank, 3, cells).

A geodesic step changes the basis by rank one, and is put off until the next frame's trip through
it: ``basis += outer(turn[0], turn[1] @ basis + turn[2, 0] * gradient)``.
"""

import math

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.field import fit_field
from prost_kernels.cpu.jit import f32, helper, kernel
from prost_kernels.cpu.lanes import WIDTH, larger, load, load_one, power, smaller, store, total
from prost_kernels.cpu.scratch import TILE, Scratch
from prost_kernels.records import State, Tuning


@kernel
def track(state: State, work: Scratch, tuning: Tuning) -> None:
    """Fit the light and the coordinates, and make the background and the next geodesic step."""
    if tuning.fit_light:
        fit_field(state, work, tuning)
    _gather(state, work, tuning)
    _fit(work, tuning, len(state.basis), state.coordinates)

    # One trip through the basis: the step that is due, the background, and the gradient.
    basis, turn, coordinates = state.basis, state.turn, state.coordinates
    rank, _, cells = basis.shape
    inside, along = work.inside, 0.0
    for j in range(rank):
        along += coordinates[j] * turn[0, j]
        inside[j] = 0
    squares = curvature = lanes.spread(0)
    exponent, due, offset = tuning.p / 2 - 1, turn[2, 0], coordinates[rank + 3]
    change, fit, slopes = work.tile[0], work.tile[1], work.tile[2]
    for channel in range(3):
        gain, diagonal = 1 + coordinates[rank + channel], min(3 * channel, 5) * cells
        for cell in range(0, cells, TILE):
            at, count = channel * cells + cell, min(TILE, cells - cell)
            for i in range(0, count, WIDTH):
                lit = load(state.mean, at + i) * (1.0 + load(state.field, cell + i))
                store(fit, i, gain * lit + offset, WIDTH)
                store(change, i, due * load(state.gradient, at + i), WIDTH)
            for j in range(0, rank, 2):  # two rows a pass halve the loads and stores
                other, both = min(j + 1, rank - 1), f32(j + 1 < rank)
                turn_u, y_u = turn[1, j], coordinates[j]
                turn_v, y_v = both * turn[1, other], both * coordinates[other]
                for i in range(0, count, WIDTH):
                    u, v = (
                        load(basis, 3 * cells * j + at + i),
                        load(basis, 3 * cells * other + at + i),
                    )
                    store(change, i, load(change, i) + u * turn_u + v * turn_v, WIDTH)
                    store(fit, i, load(fit, i) + u * y_u + v * y_v, WIDTH)
            for i in range(0, count, WIDTH):
                frame, fitted = load(work.frame, at + i), load(fit, i) + along * load(change, i)
                white = load(state.mean, at + i) > tuning.white - k.CLIPPED
                fitted += white * larger(frame - fitted, 0.0)
                fitted = smaller(larger(fitted, tuning.black), tuning.white)
                store(state.background, at + i, fitted, count - i)
                residual = frame - fitted
                square = residual * residual
                usual = k.GATE * (
                    load(state.covariance, diagonal + cell + i) + tuning.least_variance
                )
                weight = larger(load(state.free, cell + i), tuning.foreground_weight) * tuning.p
                weight *= power(square + tuning.mu, exponent) * (usual / (usual + square))
                if count - i < WIDTH:  # so that the lanes beyond the end add and change nothing
                    live = lanes.lane_numbers() < count - i
                    weight *= live
                    store(change, i, load(change, i) * live, WIDTH)
                slope = weight * residual
                store(slopes, i, slope, WIDTH)
                store(state.gradient, at + i, slope, count - i)
                squares += slope * slope
                curvature += weight * slope * slope
            for j in range(rank):
                share, first = turn[0, j], 3 * cells * j + at
                product = spare = lanes.spread(0)
                for i in range(0, count, WIDTH):
                    row = load(basis, first + i) + load(change, i) * share
                    store(basis, first + i, row, WIDTH)
                    product, spare = spare, product + row * load(slopes, i)  # two chains of sums
                inside[j] += total(product + spare)
    _plan_turn(coordinates, inside, total(squares), total(curvature), tuning.step, turn)


@helper
def _gather(state: State, work: Scratch, tuning: Tuning) -> None:
    """The sample. It takes the step that is due ahead of the basis."""
    rank, _, cells = state.basis.shape
    sample, count, length = work.sample, work.sample.shape[1], min(k.RUN, cells)
    place, bright = 0, tuning.white - k.CLIPPED
    for channel in range(3):
        for cell in work.runs:
            at = channel * cells + cell
            change = state.turn[2, 0] * load(state.gradient, at)
            for j in range(rank):
                change += load(state.basis, 3 * cells * j + at) * state.turn[1, j]
            for j in range(rank):
                row = load(state.basis, 3 * cells * j + at) + change * state.turn[0, j]
                store(sample, j * count + place, row, length)
            mean, frame = load(state.mean, at), load(work.frame, at)
            lit = mean * (1.0 + load(state.field, cell))
            trust = load(state.free, cell) * (larger(mean, frame) < bright)
            store(sample, (rank + channel) * count + place, lit, length)
            store(sample, (rank + 3) * count + place, lanes.spread(1), length)
            store(sample, (rank + 4) * count + place, frame - lit, length)
            trust = larger(trust, tuning.foreground_weight)
            store(sample, (rank + 5) * count + place, trust, length)
            place += length


@helper
def _fit(work: Scratch, tuning: Tuning, rank: int, coordinates: np.ndarray) -> None:
    """Improve ``coordinates`` by reweighted least squares on the sample."""
    sample, system, count = work.sample, work.system, work.sample.shape[1]
    target, trust, weights = (rank + 4) * count, (rank + 5) * count, (rank + 6) * count
    size = rank + k.LIGHT if tuning.fit_light else rank
    cells = work.runs.size * min(k.RUN, work.chance.size)
    for _ in range(int(tuning.fit_steps)):
        for i in range(0, count, WIDTH):
            residual = load(sample, target + i)
            for j in range(size):
                residual -= load(sample, j * count + i) * load_one(coordinates, j)
            robust = power(residual * residual * (1 / tuning.mu) + 1.0, tuning.p / 2 - 1)
            store(sample, weights + i, load(sample, trust + i) * robust, WIDTH)
        for j in range(size):
            for other in range(j, size + 1):
                row = other * count if other < size else target
                product = spare = lanes.spread(0)
                for i in range(0, count, WIDTH):
                    weighted = load(sample, j * count + i) * load(sample, weights + i)
                    product, spare = spare, product + weighted * load(sample, row + i)
                system[j, other] = total(product + spare)
                system[min(other, size - 1), j] = system[j, min(other, size - 1)]
            if j == rank + 3:
                system[j, j] *= 1 + k.OFFSET_PRIOR
            if j < rank:
                system[j, j] += tuning.prior_weight * cells / work.chance.size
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


@helper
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
    if step == 0 or outside * length < 1e-20 or outside < 1e-3 * squares:
        return
    step = min(step, squares / (curvature * length))
    outside, length = math.sqrt(outside), math.sqrt(length)
    angle = min(step * outside * length, k.MAX_ANGLE)
    turn[2, 0] = math.sin(angle) / outside
    for j in range(len(inside)):
        turn[0, j] = coordinates[j] / length
        turn[1, j] = (math.cos(angle) - 1) * turn[0, j] - turn[2, 0] * inside[j]
