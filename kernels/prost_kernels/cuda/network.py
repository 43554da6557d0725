"""The network's inputs, its layers and its outputs. ``prost/backends/reference/`` explains them."""

import triton
import triton.language as tl

from prost_kernels import constants as k
from prost_kernels import network as net
from prost_kernels import records
from prost_kernels.cuda.formulas import per_cell
from prost_kernels.cuda.jit import Tensor, kernel, load3, load_trace, locate, nearest
from prost_kernels.cuda.records import Scratch, Sizes, unpack, unpack_layer

PLANES = tl.constexpr(triton.next_power_of_2(max(layer.outputs for layer in net.LAYERS)))
OUTPUTS = tl.constexpr(net.LAYERS[-1].outputs)
AREA = tl.constexpr(k.TILE**2)


@triton.jit
def _limited(x: Tensor, least: float) -> Tensor:
    return tl.minimum(tl.maximum(x, least), net.LIMIT)


@triton.jit
def _wake(work: Scratch, CHUNK: tl.constexpr) -> None:
    """Find the active tiles. Each has as many threads as cells, and a thread takes a square."""
    s, _, n, t = unpack(work)
    tile_rows, tile_columns = (n.rows + k.TILE - 1) // k.TILE, (n.columns + k.TILE - 1) // k.TILE
    tile, i, j, exists = locate(tl.program_id(0), tile_rows, tile_columns, CHUNK // AREA)
    square, side = tl.arange(0, AREA)[None, :], k.TILE // 2 + 2
    top = k.TILE * i[:, None] + 2 * (square // side) - 2
    left = k.TILE * j[:, None] + 2 * (square % side) - 2
    total = tl.full(top.shape, 0, tl.float32)
    for corner in tl.static_range(4):
        y, x = top + corner // 2, left + corner % 2
        cell = nearest(y, x, n.rows, n.columns)
        r = per_cell.difference(
            load3(work.frame + cell, n.cells), load3(s.background + cell, n.cells)
        )
        trace, probability = load_trace(s.covariance + cell, n.cells), tl.load(s.probability + cell)
        inside = (y >= 0) & (y < n.rows) & (x >= 0) & (x < n.columns) & (square < side * side)
        total += tl.where(inside, per_cell.activity(r, trace, probability, t), 0.0)
    tl.store(work.tiles + tile, (tl.max(total, 1) > 1.0).to(tl.float32), exists)


@triton.jit
def is_active(work: Scratch, y: Tensor, x: Tensor, n: Sizes) -> Tensor:
    return tl.load(work.tiles + y // k.TILE * ((n.columns + k.TILE - 1) // k.TILE) + x // k.TILE)


@kernel
def describe(work: Scratch, CHUNK: tl.constexpr) -> None:
    _wake(work, CHUNK)
    s, _, n, t = unpack(work)
    cell, y, x, live = locate(tl.program_id(0), n.rows, n.columns, CHUNK)
    inner = ((x > 0) & (x < n.columns - 1)).to(tl.int32)
    before = cell - inner, nearest(y - 1, x, n.rows, n.columns)
    after = cell + inner, nearest(y + 1, x, n.rows, n.columns)
    seen = tl.full((CHUNK,), 0, tl.float32)
    expected, both = seen, seen
    for i in tl.static_range(6):
        start, end = i // 2 * n.cells + before[i % 2], i // 2 * n.cells + after[i % 2]
        new = tl.load(work.frame + end) - tl.load(work.frame + start)
        old = tl.load(s.background + end) - tl.load(s.background + start)
        seen, expected, both = seen + new * new, expected + old * old, both + new * old

    f, b = load3(work.frame + cell, n.cells), load3(s.background + cell, n.cells)
    c = load3(s.covariance + cell, n.cells) + load3(s.covariance + 3 * n.cells + cell, n.cells)
    r, recent = per_cell.difference(f, b), load3(s.recent + cell, n.cells)
    distance, unrest = per_cell.distance(r, c, t), tl.load(s.unrest + cell)
    tl.store(work.distance + cell, distance, live)
    history = tl.load(s.probability + cell), tl.load(s.confirmed + cell), tl.load(s.held + cell)
    gain = per_cell.brightness(f, t) / per_cell.brightness(b, t)
    planes = (per_cell.surprise(distance),)  # type: tl.tuple
    planes += per_cell.texture_inputs(seen, expected, both, gain, t)
    planes += per_cell.colour_inputs(f, b, t)
    planes += per_cell.history_inputs(r, recent, c[0] + c[3] + c[5], unrest, history, t)
    for i in tl.static_range(len(planes)):
        tl.store(work.inputs + i * n.cells + cell, _limited(planes[i], -net.LIMIT), live)


@kernel
def convolve(
    work: Scratch, CHUNK: tl.constexpr, DEPTH: tl.constexpr, first: int, last: int
) -> None:
    """The layers ``first`` to ``last``, as products of matrices, for the view on axis 1.

    With more than one layer there must be one program a view, since only a program has barriers.
    """
    view, plane = tl.program_id(1), tl.arange(0, PLANES)[:, None]
    _s, _ends, sizes, _t = unpack(work)
    for number in range(first, last + 1):
        b, n = unpack_layer(work, number)
        down, up = tl.where(n.kind == net.Kind.DOWN, 1, 0), tl.where(n.kind == net.Kind.UP, 1, 0)
        rows, columns = (n.source_rows + down) >> down, (n.source_columns + down) >> down
        side, area = 3 - down, n.source_rows * n.source_columns
        taps, exists = n.inputs * side * side, plane < n.outputs
        weights = b.weights + (view * n.outputs + plane) * (taps + 1)
        source = b.source + tl.where(number > 0, view, 0) * n.inputs * area
        for start in range(tl.program_id(0) * CHUNK, rows * columns, tl.num_programs(0) * CHUNK):
            _, y, x, live = locate(start // CHUNK, rows, columns, CHUNK)
            total = tl.full((PLANES, CHUNK), 0, tl.float32) + tl.load(weights + taps, exists, 0.0)
            gate = is_active(work, y << n.halvings, x << n.halvings, sizes)
            gate = tl.where(n.halvings > net.FINE, 1.0, gate)
            for done in range(0, tl.where(tl.max(gate, 0) > 0, taps, 0), DEPTH):
                tap = done + tl.arange(0, DEPTH)
                filters = tl.load(weights + tap[None, :], exists & (tap < taps)[None, :], 0.0)
                i = ((y << down) + down - 1)[None, :] + (tap // side % side)[:, None]
                j = ((x << down) + down - 1)[None, :] + (tap % side)[:, None]
                inside = (i >= 0) & (i < n.source_rows) & (j >= 0) & (j < n.source_columns)
                at = (tap // (side * side) * area)[:, None] + i * n.source_columns + j
                values = tl.load(source + at, inside & (tap < taps)[:, None], 0.0)
                total = tl.dot(filters, values, total, input_precision="ieee")
            total = tl.where(
                gate[None, :] > 0, total, tl.where(n.kind == net.Kind.LAST, net.QUIET, 0.0)
            )
            for corner in range(1 + 3 * up):
                row, column = (y << up) + corner // 2, (x << up) + corner % 2
                fits = (live & (row < n.target_rows) & (column < n.target_columns))[None, :]
                to = (view * n.outputs + plane) * n.target_rows * n.target_columns
                to += (row * n.target_columns + column)[None, :]
                finer = tl.load(b.finer + to, fits & (plane < up * n.outputs), 0.0)
                value = _limited(_limited(total, -net.LIMIT) + finer, 0.0)
                value = tl.where(n.kind == net.Kind.LAST, total, value)
                tl.store(b.target + to, value, fits & exists)
        tl.debug_barrier()


@triton.jit
def output(work: Scratch, plane: int, y: Tensor, x: Tensor, n: Sizes) -> Tensor:
    """A plane of the network's outputs at the cells' size, as the mean over the views."""
    rows, columns, total = (n.rows + 1) // 2, (n.columns + 1) // 2, tl.full(x.shape, 0, tl.float32)
    for view in range(n.views):
        row = (view * OUTPUTS + plane) * rows + y // 2
        total += tl.load(work.outputs + row * columns + x // 2)
    return total / n.views


@kernel
def decide(work: Scratch, CHUNK: tl.constexpr) -> None:
    """Each cell's probability of an object, and this program's share of the report."""
    s, _, n, t = unpack(work)
    cell, y, x, live = locate(tl.program_id(0), n.rows, n.columns, CHUNK)
    surprise = tl.load(work.inputs + net.SURPRISE * n.cells + cell)
    logit = output(work, y % 2 * 2 + x % 2, y, x, n) + t.bias
    logit += output(work, net.Output.GAIN.value, y, x, n) * surprise
    probability = is_active(work, y, x, n) / (1.0 + tl.exp(tl.minimum(-logit, 80.0)))
    shadow = (output(work, net.Output.SHADOW.value, y, x, n) > k.SHADED).to(tl.float32)
    tl.store(work.probability + cell, probability, live)
    tl.store(work.shadow + cell, shadow, live)
    tl.store(
        work.drawn + cell,
        tl.where(t.shadow == 255, tl.maximum(probability, shadow), probability),
        live,
    )

    f, b = load3(work.frame + cell, n.cells), load3(s.background + cell, n.cells)
    masked, likeness = (
        (probability > 0.5).to(tl.float32),
        0.5 * tl.load(work.inputs + n.cells + cell),
    )
    mean, free = load3(s.mean + cell, n.cells), tl.load(s.free + cell)
    report = per_cell.report_terms(f, b, mean, masked, free, likeness)
    part, counted = work.report_parts + tl.program_id(0) * len(report), y % records.REPORT_ROWS == 0
    for i in tl.static_range(len(report)):
        tl.store(part + i, tl.sum(tl.where(live & counted, report[i], 0.0), 0))
