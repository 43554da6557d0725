"""The illumination field and the subspace tracker: ``prost/backends/reference/tracker.py``."""

from typing import Any

import triton
import triton.language as tl

from prost_kernels import constants as k
from prost_kernels import records
from prost_kernels.cuda.formulas import per_cell
from prost_kernels.cuda.jit import (
    Tensor,
    between,
    interpolate,
    kernel,
    load3,
    load4,
    locate,
    nearest,
)
from prost_kernels.cuda.records import Scratch, Sizes, unpack
from prost_kernels.records import Report, State, Tuning

AREA = tl.constexpr(k.BLOCK**2)
WIDTH = tl.constexpr(128)  # holds a number for each unknown of the highest rank
SIDE = tl.constexpr(32)  # of the tiles in which the system is made
REPORTED, REPORT_ROWS = tl.constexpr(len(Report)), tl.constexpr(records.REPORT_ROWS)


@kernel
def survey(work: Scratch, CHUNK: tl.constexpr) -> None:
    """Apply the hints, and sum up what each block of cells says of the field."""
    s, ends, n, t = unpack(work)
    node, i, j, exists = locate(tl.program_id(0), n.node_rows, n.node_columns, CHUNK // AREA)
    y = k.BLOCK * i[:, None] + tl.arange(0, AREA)[None, :] // k.BLOCK
    x = k.BLOCK * j[:, None] + tl.arange(0, AREA)[None, :] % k.BLOCK
    cell, inside = nearest(y, x, n.rows, n.columns), (y < n.rows) & (x < n.columns)
    hint, illumination = tl.load(ends.hints + cell), s.coordinates + n.rank
    tl.store(s.free + cell, 0.0, hint != 0)  # a thread that repeats a cell stores the same
    sampled, field = inside & (y % k.FIELD_ROWS == 0), tl.load(s.field + cell)
    free = tl.load(s.free + cell, sampled & (hint == 0), 0.0)
    unseen = hint >= records.Hint.UNSEEN.value
    frame = ()  # type: tl.tuple
    for channel in tl.static_range(3):
        at = channel * n.cells + cell
        tl.store(work.frame + at, tl.load(s.background + at, unseen), unseen)
        frame += (tl.load(work.frame + at, hint == 0, 0.0),)
    mean = load3(s.mean + cell, n.cells)
    weight, pull = per_cell.field_terms(
        frame, mean, load4(illumination, (0, 1, 2, 3)), field, free, t
    )
    old = tl.sum(tl.where(sampled, field, 0.0), 1) / tl.sum(sampled.to(tl.float32), 1)
    sums = tl.sum(weight, 1), tl.sum(pull, 1), old
    for plane in tl.static_range(3):
        tl.store(work.nodes + plane * n.node_rows * n.node_columns + node, sums[plane], exists)


@triton.jit
def _relax(nodes: Tensor, rows: int, columns: int, CHUNK: tl.constexpr) -> None:
    """Jacobi's sweeps over the field's nodes."""
    count, weights = rows * columns, tl.full((CHUNK,), 0, tl.float32)
    pulls = weights
    for start in range(0, count, CHUNK):
        at = start + tl.arange(0, CHUNK)
        weights += tl.load(nodes + at, at < count, 0.0)
        pulls += tl.load(nodes + count + at, at < count, 0.0)
    shared = tl.sum(pulls, 0) / (tl.sum(weights, 0) + k.SLACK)
    for sweep in range(k.SWEEPS):
        last = nodes + (2 + sweep) * count
        for start in range(0, count, CHUNK):
            at, y, x, live = locate(start // CHUNK, rows, columns, CHUNK)
            weight, old = tl.load(nodes + at), tl.load(nodes + 2 * count + at)
            pull = tl.load(nodes + count + at) + weight * (k.KEEP * old - shared)
            for step in tl.static_range(-1, 2, 2):
                pull += k.STIFFNESS * tl.load(last + nearest(y + step, x, rows, columns))
                pull += k.STIFFNESS * tl.load(last + nearest(y, x + step, rows, columns))
            tl.store(last + count + at, pull / (weight + 4 * k.STIFFNESS + k.SLACK), live)
        tl.debug_barrier()


@triton.jit
def _field(work: Scratch, cell: Tensor, s: State, n: Sizes, t: Tuning) -> Tensor:
    if t.fit_light > 0:
        nodes = work.nodes + (2 + k.SWEEPS) * n.node_rows * n.node_columns
        y, x = cell // n.columns, cell % n.columns
        corners, down, across = between(y, x, k.BLOCK, n.node_rows, n.node_columns)
        field = interpolate(load4(nodes, corners), down, across)
    else:
        field = tl.load(s.field + cell)
    return field


@triton.jit
def _turn(
    at: Tensor, live: Tensor, target: Tensor, pitch: int, s: State, n: Sizes, t: Tuning
) -> None:
    """Store the basis's columns ``at``, after the step that is due, in rows from ``target``."""
    towards = tl.load(s.turn + 2 * tl.maximum(n.rank, 1)) * tl.load(s.gradient + at)
    for j in range(n.rank):
        towards += tl.load(s.turn + n.rank + j) * tl.load(s.basis + j * 3 * n.cells + at)
    towards = tl.where(t.step > 0, towards, 0.0)
    for j in range(n.rank):
        turned = tl.load(s.basis + j * 3 * n.cells + at) + tl.load(s.turn + j) * towards
        tl.store(target + j * pitch, turned, live)


@kernel
def fit(work: Scratch, CHUNK: tl.constexpr, DEPTH: tl.constexpr) -> None:
    """One program fits the field's nodes, and then the coordinates on the sample."""
    s, _ends, n, t = unpack(work)
    count, unknowns = n.samples, n.rank + k.ILLUMINATION * t.fit_light.to(tl.int32)
    weights, design = work.sample + count, work.sample + 2 * count
    if t.fit_light > 0:
        _relax(work.nodes, n.node_rows, n.node_columns, CHUNK)
    for start in range(0, count, CHUNK):
        i, _y, _x, live = locate(start // CHUNK, 1, count, CHUNK)
        at = tl.load(work.sampled + i)
        mean, frame, cell = tl.load(s.mean + at), tl.load(work.frame + at), at % n.cells
        lit = mean * (1.0 + _field(work, cell, s, n, t))
        _turn(at, live, design + i, count, s, n, t)
        for j in range(unknowns - n.rank):
            direction = tl.where(j == 3, 1.0, tl.where(at // n.cells == j, lit, 0.0))
            tl.store(design + (n.rank + j) * count + i, direction, live)
        tl.store(design + unknowns * count + i, frame - lit, live)
        trust = per_cell.sample_weight(frame, mean, tl.load(s.free + cell), t)
        tl.store(work.sample + i, trust, live)

    for _step in range(t.fit_steps.to(tl.int32)):
        for start in range(0, count, CHUNK):
            i, _y, _x, live = locate(start // CHUNK, 1, count, CHUNK)
            residual = tl.load(design + unknowns * count + i)
            for j in range(unknowns):
                residual -= tl.load(s.coordinates + j) * tl.load(design + j * count + i)
            weight = per_cell.robust_weight(residual, t)
            tl.store(weights + i, tl.load(work.sample + i) * weight, live)
        tl.debug_barrier()
        for top in range(0, unknowns, SIDE):
            for left in range(0, unknowns + 1, SIDE):
                _normal_equations(work, top, left, unknowns, s, n, t, DEPTH)
        tl.debug_barrier()
        _solve(work.system, unknowns, s.coordinates, CHUNK)
        tl.debug_barrier()


@triton.jit
def _normal_equations(
    work: Scratch, top: int, left: int, unknowns: int, s: State, n: Sizes, t: Tuning,
    DEPTH: tl.constexpr,
) -> None:  # fmt: skip
    """One tile of the system."""
    row, column = top + tl.arange(0, SIDE)[:, None], left + tl.arange(0, SIDE)[None, :]
    count, design = n.samples, work.sample + 2 * n.samples
    total = tl.full((SIDE, SIDE), 0, tl.float32)
    for start in range(0, count, DEPTH):
        across, down = start + tl.arange(0, DEPTH)[None, :], start + tl.arange(0, DEPTH)[:, None]
        a = tl.load(design + row * count + across, (row < unknowns) & (across < count), 0.0)
        a *= tl.load(work.sample + count + across, across < count, 0.0)
        b = tl.load(design + column * count + down, (column <= unknowns) & (down < count), 0.0)
        total += tl.dot(a, b, input_precision="ieee")
    entry, inertia = total.to(tl.float64), tl.where(row < n.rank, 0.0, k.INERTIA / 3 * count)
    diagonal = entry + tl.where(row < n.rank, t.prior_weight * count / (3 * n.cells), inertia)
    diagonal += tl.where(row == n.rank + 3, k.OFFSET_PRIOR, 0.0) * entry
    entry = tl.where(row == column, diagonal + k.RIDGE * (1.0 + diagonal), entry)
    before = tl.load(s.coordinates + row, row < unknowns, 0.0)
    entry += tl.where(column == unknowns, inertia * before, 0.0)
    exists = (row < unknowns) & (column <= unknowns)
    tl.store(work.system + row * (unknowns + 1) + column, entry, exists)


@triton.jit
def _solve(system: Tensor, unknowns: int, coordinates: Tensor, CHUNK: tl.constexpr) -> None:
    """Gauss-Jordan elimination. The ridge makes the search for a pivot needless."""
    pitch, j = unknowns + 1, tl.arange(0, WIDTH)
    for pivot in range(unknowns):
        line = system + pivot * pitch
        for start in range(0, unknowns * pitch, CHUNK):
            at, row, column, live = locate(start // CHUNK, unknowns, pitch, CHUNK)
            ratio = tl.load(system + row * pitch + pivot) / tl.load(line + pivot)
            # The pivot's row and column, which all threads read, are not written in this round.
            changes = live & (row != pivot) & (column > pivot)
            tl.store(system + at, tl.load(system + at) - ratio * tl.load(line + column), changes)
        tl.debug_barrier()
    right = tl.load(system + j * pitch + unknowns, j < unknowns, 0.0)
    solution = right / tl.load(system + j * pitch + j, j < unknowns, 1.0)
    tl.store(coordinates + j, solution.to(tl.float32), j < unknowns)


@kernel
def track(work: Scratch, CHUNK: tl.constexpr) -> None:
    """The step that is due, the background, the gradient, and the sums that plan the next step."""
    s, _, n, t = unpack(work)
    at, channel, cell, live = locate(tl.program_id(0), 3, n.cells, CHUNK)
    size, illumination = 3 * n.cells, s.coordinates + n.rank
    mean, frame = tl.load(s.mean + at), tl.load(work.frame + at)
    field = _field(work, cell, s, n, t)
    tl.store(s.field + cell, field, tl.where(channel == 0, t.fit_light, 0.0) > 0)
    _turn(at, live, s.basis + at, size, s, n, t)
    gain = (1.0 + field) * (1.0 + tl.load(illumination + channel))
    rest = tl.full((CHUNK,), 0, tl.float32) + tl.load(illumination + 3)
    for j in range(n.rank):
        rest += tl.load(s.coordinates + j) * tl.load(s.basis + j * size + at)
    background = per_cell.background(frame, mean, gain, rest, t)
    tl.store(s.background + at, background, live)

    residual, diagonal = frame - background, tl.minimum(3 * channel, 5)  # planes 0, 3 and 5
    variance = tl.load(s.covariance + diagonal * n.cells + cell)
    curvature = per_cell.curvature(residual, variance, tl.load(s.free + cell), t)
    slope = tl.where(live, curvature * residual, 0.0)
    tl.store(s.gradient + at, slope, tl.where(live, t.step, 0.0) > 0)
    part = work.turn_parts + tl.program_id(0) * (n.rank + 2)
    tl.store(part, tl.sum(slope * slope, 0))
    tl.store(part + 1, tl.sum(curvature * slope * slope, 0))
    for j in range(n.rank):
        tl.store(part + 2 + j, tl.sum(tl.load(s.basis + j * size + at) * slope, 0))


@triton.jit
def _add_up(parts: Tensor, items: int, width: int, CHUNK: tl.constexpr) -> Any:
    """The sum of the rows that an earlier launch left, one for each chunk of its items."""
    column, total = tl.arange(0, WIDTH)[None, :], tl.full((16, WIDTH), 0, tl.float32)
    for start in range(0, items, 16 * CHUNK):
        row = start // CHUNK + tl.arange(0, 16)[:, None]
        exists = (row * CHUNK < items) & (column < width)
        total += tl.load(parts + row * width + column, exists, 0.0)
    return tl.sum(total, 0)


@kernel
def conclude(work: Scratch, CHUNK: tl.constexpr) -> None:
    """One program adds up the report, and plans the geodesic step that a later frame takes."""
    s, ends, n, t = unpack(work)
    j, counted = tl.arange(0, WIDTH), ((n.rows - 1) // REPORT_ROWS + 1) * n.columns
    report = _add_up(work.report_parts, n.cells, REPORTED, CHUNK) / counted
    tl.store(ends.report + j, report, j < REPORTED)

    sums, j = _add_up(work.turn_parts, 3 * n.cells, n.rank + 2, CHUNK), j - 2
    squares = tl.sum(tl.where(j == -2, sums, 0.0), 0)
    curvature = tl.sum(tl.where(j == -1, sums, 0.0), 0)
    used, inside = (j >= 0) & (j < n.rank), tl.where(j >= 0, sums, 0.0)
    position = tl.load(s.coordinates + j, used, 0.0)
    length = tl.sqrt(tl.sum(position * position, 0))
    outside = tl.sqrt(tl.maximum(squares - tl.sum(inside * inside, 0), 0.0))
    moves = (outside * length >= 1e-10) & (outside * outside >= 1e-3 * squares)
    length, outside = tl.where(moves, length, 1.0), tl.where(moves, outside, 1.0)
    best = squares / tl.maximum(curvature * length * length, 1e-37)
    angle = tl.minimum(tl.minimum(best, t.step) * outside * length, k.MAX_ANGLE)
    direction = tl.where(moves, position / length, 0.0)
    sine, half = tl.where(moves, tl.sin(angle) / outside, 0.0), tl.sin(0.5 * angle)
    used = tl.where(used, t.step, 0.0) > 0
    tl.store(s.turn + j, direction, used)
    tl.store(s.turn + n.rank + j, -2.0 * half * half * direction - sine * inside, used)
    tl.store(s.turn + 2 * tl.maximum(n.rank, 1), sine, t.step > 0)
