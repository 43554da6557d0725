"""The network's inputs, its layers and its verdict. ``prost/backends/reference/`` explains them."""

import triton
import triton.language as tl

from prost_kernels import constants as k
from prost_kernels import network as net
from prost_kernels import records
from prost_kernels.cuda.jit import Tensor, kernel, load3, locate, nearest
from prost_kernels.cuda.records import Scratch, Sizes, unpack, unpack_layer

PLANES = tl.constexpr(triton.next_power_of_2(max(layer.outputs for layer in net.LAYERS)))
OUTPUTS = tl.constexpr(net.LAYERS[-1].outputs)


@triton.jit
def _squashed(x: Tensor, scale: Tensor) -> Tensor:
    return 2.0 * x / (tl.abs(x) + scale)


@triton.jit
def _limited(x: Tensor, least: float) -> Tensor:
    return tl.minimum(tl.maximum(x, least), net.LIMIT)


@triton.jit
def strayed(recent: Tensor, cells: int, r0: Tensor, r1: Tensor, r2: Tensor) -> Tensor:
    a, b, c = load3(recent, cells)
    return tl.abs(r0 - a) + tl.abs(r1 - b) + tl.abs(r2 - c)


@kernel
def describe(work: Scratch, CHUNK: tl.constexpr) -> None:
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

    f0, f1, f2 = load3(work.frame + cell, n.cells)
    b0, b1, b2 = load3(s.background + cell, n.cells)
    r0, r1, r2, c, least = f0 - b0, f1 - b1, f2 - b2, t.contrast, t.floor * t.floor
    c00, c01, c02 = load3(s.covariance + cell, n.cells)
    c11, c12, c22 = load3(s.covariance + 3 * n.cells + cell, n.cells)
    d0 = c00 + least
    l1, l2 = c01 / d0, c02 / d0
    d1 = tl.maximum(c11 + least - l1 * c01, least)
    l3, z1 = (c12 - l1 * c02) / d1, r1 - l1 * r0
    d2, z2 = tl.maximum(c22 + least - l2 * c02 - l3 * l3 * d1, least), r2 - l2 * r0 - l3 * z1
    distance = r0 * r0 / d0 + z1 * z1 / d1 + z2 * z2 / d2
    tl.store(work.distance + cell, distance, live)

    grey, behind = (f0 + f1 + f2) / 3.0, (b0 + b1 + b2) / 3.0
    lit, level = tl.maximum(grey, 0.0) + 0.04 * c, tl.maximum(behind, 0.0) + 0.04 * c
    gain, faint = lit / level, 3 * 0.015**2 * c * c
    planes = (
        0.5 * tl.log(1.0 + 0.25 * distance),
        4.0 * both / (seen / gain + expected * gain + faint),
        2.0 * (seen - expected) / (seen + expected + 4.0 * faint),
        _squashed(grey - behind, 0.1 * c),
        _squashed(tl.abs(r0 - r2) + tl.abs(2.0 * r1 - r0 - r2), 0.1 * c),
        1.2 * tl.log(gain),
        _squashed(f0 - f2 - gain * (b0 - b2), 0.15 * lit),
        _squashed(f1 - grey - gain * (b1 - behind), 0.05 * lit),
        1.2 * tl.log(lit / (tl.abs(t.brightness) + 0.04 * c)),
        _squashed(tl.abs(b0 - b1) + tl.abs(b2 - b1), 0.04 * c),
        0.4 * tl.log(((c00 + c11 + c22) / 3.0 + least) / (0.02**2 * c * c)),
        _squashed(strayed(s.recent + cell, n.cells, r0, r1, r2), 0.15 * c),
        0.8 + 0.5 * tl.log(tl.abs(tl.load(s.unrest + cell)) / (0.01 * c) + 0.05),
        tl.load(s.belief + cell),
        1.0 - tl.sqrt(tl.abs(tl.load(s.confirmed + cell)) / k.CONFIRMED),
        _squashed(tl.load(s.held + cell), 30.0),
    )
    for i in tl.static_range(len(planes)):
        tl.store(work.inputs + i * n.cells + cell, planes[i], live)


@kernel
def convolve(
    work: Scratch, CHUNK: tl.constexpr, DEPTH: tl.constexpr, first: int, last: int
) -> None:
    """The layers ``first`` to ``last``, as products of matrices, for the view on axis 1.

    With more than one layer there must be one program a view, since only a program has barriers.
    """
    view, plane = tl.program_id(1), tl.arange(0, PLANES)[:, None]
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
            for done in range(0, taps, DEPTH):
                tap = done + tl.arange(0, DEPTH)
                filters = tl.load(weights + tap[None, :], exists & (tap < taps)[None, :], 0.0)
                i = ((y << down) + down - 1)[None, :] + (tap // side % side)[:, None]
                j = ((x << down) + down - 1)[None, :] + (tap % side)[:, None]
                inside = (i >= 0) & (i < n.source_rows) & (j >= 0) & (j < n.source_columns)
                at = (tap // (side * side) * area)[:, None] + i * n.source_columns + j
                values = tl.load(source + at, inside & (tap < taps)[:, None], 0.0)
                total = tl.dot(filters, _limited(values, -net.LIMIT), total, input_precision="ieee")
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
    """Each cell's chance of an object, and this program's share of the report."""
    s, _, n, t = unpack(work)
    cell, y, x, live = locate(tl.program_id(0), n.rows, n.columns, CHUNK)
    surprise = tl.load(work.inputs + net.SURPRISE * n.cells + cell)
    logit = output(work, y % 2 * 2 + x % 2, y, x, n) + t.bias
    logit += output(work, net.Output.GAIN.value, y, x, n) * surprise
    chance = 1.0 / (1.0 + tl.exp(tl.minimum(-logit, 80.0)))
    shadow = (output(work, net.Output.SHADOW.value, y, x, n) > 0).to(tl.float32)
    tl.store(work.chance + cell, chance, live)
    tl.store(work.shadow + cell, shadow, live)
    tl.store(work.drawn + cell, tl.where(t.shadow == 255, tl.maximum(chance, shadow), chance), live)

    f1 = tl.load(work.frame + n.cells + cell)
    b0, b1, b2 = load3(s.background + cell, n.cells)
    m0, m1, m2 = load3(s.mean + cell, n.cells)
    grey, free = (b0 + b1 + b2) / 3.0, tl.load(s.free + cell, chance <= 0.5, 0.0)
    likeness = 0.5 * tl.load(work.inputs + n.cells + cell)
    report = (
        (chance > 0.5).to(tl.float32), likeness, b0 - m0, b1 - m1, b2 - m2, grey, grey * grey,
        free * tl.abs(f1 - b1), free,
    )  # fmt: skip
    part, counted = work.report_parts + tl.program_id(0) * len(report), y % records.REPORT_ROWS == 0
    for i in tl.static_range(len(report)):
        tl.store(part + i, tl.sum(tl.where(live & counted, report[i], 0.0), 0))
