"""What the model learns once the mask is known: ``prost/backends/reference/learning.py``."""

import triton.language as tl

from prost_kernels import network as net
from prost_kernels.cuda.formulas import per_cell
from prost_kernels.cuda.jit import kernel, load3, load_trace, locate, nearest
from prost_kernels.cuda.network import is_active, output
from prost_kernels.cuda.records import Scratch, unpack


@kernel
def threshold(work: Scratch, CHUNK: tl.constexpr) -> None:
    """The thesis's mask, its running mean, and its weights for the next frame."""
    s, ends, n, t = unpack(work)
    cell, y, x, live = locate(tl.program_id(0), n.rows, n.columns, CHUNK)
    over = tl.full((CHUNK,), 0, tl.int32)
    shown = over
    for i in range(9):  # the 3x3 median
        near = nearest(y + i // 3 - 1, x + i % 3 - 1, n.rows, n.columns)
        f0, f1, f2 = load3(work.frame + near, n.cells)
        b0, b1, b2 = load3(s.background + near, n.cells)
        most = tl.maximum(tl.maximum(tl.abs(f0 - b0), tl.abs(f1 - b1)), tl.abs(f2 - b2))
        over += (most >= t.floor).to(tl.int32)
        shown += (most * t.odds >= t.floor).to(tl.int32)
    tl.store(work.drawn + cell, (shown > 4).to(tl.float32), live)
    tl.store(s.free + cell, (over <= 4).to(tl.float32), tl.where(live, t.rate, 0.0) > 0)
    opened = live & (tl.load(ends.hints + cell) == 0)
    for channel in tl.static_range(3):
        at = channel * n.cells + cell
        mean = tl.load(s.mean + at)
        tl.store(s.mean + at, mean + t.rate * (tl.load(work.frame + at) - mean), opened)


@kernel
def learn(work: Scratch, CHUNK: tl.constexpr) -> None:
    """Take ghosts into the background, and update the statistics of each cell."""
    s, ends, n, t = unpack(work)
    cell, y, x, live = locate(tl.program_id(0), n.rows, n.columns, CHUNK)
    b, recent = load3(s.background + cell, n.cells), load3(s.recent + cell, n.cells)
    r = per_cell.difference(load3(work.frame + cell, n.cells), b)
    opened, active = (tl.load(ends.hints + cell) == 0).to(tl.float32), is_active(work, y, x, n)
    due, updates = tl.where(live, active + t.rate, 0.0) > 0, tl.where(live, t.rate, 0.0) > 0
    probability = tl.load(work.probability + cell)
    guard = output(work, net.Output.GUARD.value, y, x, n)
    shadow = output(work, net.Output.SHADOW.value, y, x, n)
    decision = probability, guard, output(work, net.Output.STALE.value, y, x, n)
    counters = tl.load(s.held + cell), tl.load(s.still + cell), tl.load(s.confirmed + cell)
    held, still, confirmed, taken = per_cell.next_counters(
        r, recent, counters, decision, opened, active, t
    )
    tl.store(s.free + cell, per_cell.next_free(guard, shadow, opened), due)
    tl.store(s.probability + cell, probability, due)
    tl.store(s.held + cell, held, due)
    tl.store(s.still + cell, still, due)
    tl.store(s.confirmed + cell, confirmed, due)

    unrest = per_cell.next_unrest(r, recent, tl.load(s.unrest + cell), held, guard, opened, t)
    tl.store(s.unrest + cell, unrest, updates)
    entry, distance = s.covariance + cell, active * tl.load(work.distance + cell)
    trace = load_trace(entry, n.cells)
    rates = per_cell.rates(r, distance, trace, unrest, held, guard, opened, taken, t)
    lit, recent = 1.0 + tl.load(s.field + cell), per_cell.next_recent(r, recent, taken)
    for i in tl.static_range(3):
        at, gain = i * n.cells + cell, lit * (1.0 + tl.load(s.coordinates + n.rank + i))
        tl.store(s.recent + at, recent[i], due)
        mean = per_cell.next_mean(tl.load(s.mean + at), b[i], r[i], gain, rates[0], t)
        tl.store(s.mean + at, mean, due)
        for j in tl.static_range(i, 3):
            tl.store(entry, per_cell.next_covariance(tl.load(entry), r[i] * r[j], rates), updates)
            entry += n.cells
