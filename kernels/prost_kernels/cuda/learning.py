"""What the model learns once the mask is known: ``prost/backends/reference/learning.py``."""

import triton.language as tl

from prost_kernels import constants as k
from prost_kernels import network as net
from prost_kernels.cuda.jit import clip, kernel, load3, locate, nearest
from prost_kernels.cuda.network import output, strayed
from prost_kernels.cuda.records import Scratch, unpack


@kernel
def threshold(work: Scratch, CHUNK: tl.constexpr) -> None:
    """The thesis's mask, its running mean, and its weights for the next frame."""
    s, ends, n, t = unpack(work)
    cell, y, x, live = locate(tl.program_id(0), n.rows, n.columns, CHUNK)
    votes = tl.full((CHUNK,), 0, tl.int32)
    for i in range(9):  # the 3x3 median
        near = nearest(y + i // 3 - 1, x + i % 3 - 1, n.rows, n.columns)
        f0, f1, f2 = load3(work.frame + near, n.cells)
        b0, b1, b2 = load3(s.background + near, n.cells)
        most = tl.maximum(tl.maximum(tl.abs(f0 - b0), tl.abs(f1 - b1)), tl.abs(f2 - b2))
        votes += (most >= t.floor).to(tl.int32)
    tl.store(work.drawn + cell, (votes > 4).to(tl.float32), live)
    tl.store(s.free + cell, (votes <= 4).to(tl.float32), tl.where(live, t.rate, 0.0) > 0)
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
    f, b = load3(work.frame + cell, n.cells), load3(s.background + cell, n.cells)
    r, chance = (f[0] - b[0], f[1] - b[1], f[2] - b[2]), tl.load(work.chance + cell)
    moved = strayed(s.recent + cell, n.cells, *r)
    length = tl.abs(r[0]) + tl.abs(r[1]) + tl.abs(r[2])
    opened = (tl.load(ends.hints + cell) == 0).to(tl.float32)
    guard = output(work, net.Output.GUARD.value, y, x, n)
    free = clip((k.GUARD[1] - guard) / (k.GUARD[1] - k.GUARD[0]), 0.0, 1.0) * opened
    trust = clip((k.TRUST[1] - guard) / (k.TRUST[1] - k.TRUST[0]), 0.0, 1.0) * opened
    doubt = clip((k.DOUBT[1] - guard) / (k.DOUBT[1] - k.DOUBT[0]), 0.0, 1.0) * opened
    tl.store(s.free + cell, trust * (1.0 - tl.load(work.shadow + cell)), live)
    tl.store(s.belief + cell, chance, live)

    held = tl.load(s.held + cell)
    fading = tl.maximum(held * k.HELD_DECAY - 0.1, 0.0)
    held = opened * tl.where(chance > 0.5, held + t.pace, fading)
    unchanged = moved < k.STILL_SHARE * length + k.STILL_NOISE * t.contrast
    stale = output(work, net.Output.STALE.value, y, x, n) > k.STALE
    still = tl.where(unchanged & stale, tl.load(s.still + cell) + 1.0, 0.0)
    taken = tl.where((still >= t.ghost_wait) | (held >= t.hold), opened, 0.0)
    kept, confirmed = 1.0 - taken, tl.load(s.confirmed + cell)
    tl.store(s.held + cell, held * kept, live)
    tl.store(s.still + cell, still * kept * opened, live)
    confirmed += tl.where(still < 1.0, t.pace * free, 0.0)
    tl.store(s.confirmed + cell, tl.minimum(confirmed, k.CONFIRMED) * kept, live)

    waited, unrest = held > t.patience, tl.load(s.unrest + cell)
    change = tl.where(moved > 3.0 * unrest, 1.0, -k.UNREST_DOWN) * t.unrest_rate
    change *= tl.maximum(doubt, tl.where(waited, k.UNREST_HELD, 0.0))
    unrest = tl.maximum(unrest * (1.0 + tl.maximum(change, -0.5)), k.UNREST_LEAST)
    learns = tl.where(live, t.rate, 0.0) > 0
    tl.store(s.unrest + cell, unrest, learns)
    restless = waited & (3.0 * unrest > k.UNREST_SHARE * length)
    pull, rate = t.rate * tl.where(restless, 1.0, free), t.rate * tl.where(restless, 1.0, doubt)

    capped = k.DISTANCE_CAP / tl.maximum(tl.load(work.distance + cell), k.DISTANCE_CAP)
    entry, most = s.covariance + cell, 3 * k.SPREAD_CAP**2 * unrest * unrest
    trace = tl.load(entry) + tl.load(entry + 3 * n.cells) + tl.load(entry + 5 * n.cells)
    swings = tl.where(trace > 3 * k.SWING**2 * t.contrast * t.contrast, opened * capped, 0.0)
    pull = tl.maximum(pull, t.rate * swings) * tl.sqrt(capped) * kept + taken
    spread = rate * capped * kept
    keep, lit = (1.0 - rate) * most / tl.maximum(trace, most), 1.0 + tl.load(s.field + cell)
    for i in tl.static_range(3):
        at, gain = i * n.cells + cell, lit * (1.0 + tl.load(s.coordinates + n.rank + i))
        tl.store(s.recent + at, 0.5 * (tl.load(s.recent + at) + r[i]) + k.TINY, live)
        mean = tl.load(s.mean + at)
        mean += k.DRIFT * t.rate * (b[i] - mean) + pull * r[i] / tl.maximum(gain, 0.25)
        tl.store(s.mean + at, mean, live)
        for j in tl.static_range(i, 3):
            tl.store(entry, keep * tl.load(entry) + spread * r[i] * r[j] + k.TINY, learns)
            entry += n.cells
