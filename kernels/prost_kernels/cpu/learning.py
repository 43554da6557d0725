"""What the model learns from a frame once the mask is known."""

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.formulas import per_cell
from prost_kernels.cpu.jit import kernel, part
from prost_kernels.cpu.lanes import WIDTH, larger, load, load3, size, store, total
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.cpu.tiles import load_doubled, load_trace, next_run
from prost_kernels.network import Output
from prost_kernels.records import State, Tuning


@kernel
def threshold(state: State, work: Scratch, tuning: Tuning) -> None:
    """The thesis's mask, its running mean, and its weights for the next frame."""
    rows, columns, cells, raw = work.rows, work.columns, work.probability.size, work.surprise
    for cell in range(0, cells, WIDTH):
        most = lanes.broadcast(0)
        for at in range(cell, 3 * cells, cells):
            frame, mean = load(work.frame, at), load(state.mean, at)
            most = larger(most, size(frame - load(state.background, at)))
            store(
                state.mean,
                at,
                mean + tuning.rate * load(work.open, cell) * (frame - mean),
                cells - cell,
            )
        store(raw, cell, most, cells - cell)
    line = work.lines[0]
    for drawn in range(0 if tuning.rate else 1, 2):  # the weights do not depend on the sensitivity
        least = tuning.floor / tuning.odds if drawn else tuning.floor
        for y in range(rows):  # the 3x3 median
            at, above, below = y * columns, max(y - 1, 0) * columns, min(y + 1, rows - 1) * columns
            for x in range(0, columns, WIDTH):
                over = (load(raw, above + x) >= least) + (load(raw, below + x) >= least)
                store(line, x + 1, over + (load(raw, at + x) >= least), WIDTH)
            line[0], line[columns + 1] = line[1], line[columns]
            for x in range(0, columns, WIDTH):
                mask = load(line, x) + load(line, x + 1) + load(line, x + 2) > 4.0
                store(work.probability, at + x, mask, columns - x)
                store(state.free, at + x, 1.0 - mask, 0 if drawn else columns - x)


@kernel
def learn(state: State, work: Scratch, tuning: Tuning) -> None:
    """Take ghosts into the background, and update the statistics of each cell."""
    columns = work.columns
    for y in range(work.rows):
        start, stop = (0, columns) if tuning.rate else next_run(work.tiles, y, 0 * y, columns)
        while start < stop:
            for x in range(start, stop, WIDTH):
                _update(state, work, tuning, y, x, stop - x)
            start, stop = next_run(work.tiles, y, stop, columns)


@part
def _update(state: State, work: Scratch, tuning: Tuning, y: int, x: int, count: int) -> None:
    cells, outputs, plane = work.probability.size, work.outputs, work.outputs.shape[1]
    at, half = y * work.columns + x, y // 2 * ((work.columns + 1) // 2 + 1) + x // 2
    guard = load_doubled(outputs, half + Output.GUARD.value * plane)
    stale = load_doubled(outputs, half + Output.STALE.value * plane)
    shadow = load_doubled(outputs, half + Output.SHADOW.value * plane)
    opened, probability = load(work.open, at), load(work.probability, at)
    active = load_doubled(work.gates, work.steps[0].gate + half)
    b, recent = load3(state.background, at, cells), load3(state.recent, at, cells)
    r = per_cell.difference(load3(work.frame, at, cells), b)
    store(state.free, at, per_cell.next_free(guard, shadow, opened), count)
    store(state.probability, at, probability, count)
    counters = load(state.held, at), load(state.still, at), load(state.confirmed, at)
    held, still, confirmed, taken = per_cell.next_counters(
        r, recent, counters, (probability, guard, stale), opened, active, tuning
    )
    store(state.held, at, held, count)
    store(state.still, at, still, count)
    store(state.confirmed, at, confirmed, count)
    smoothed = per_cell.next_recent(r, recent, taken)
    for channel in range(3):
        store(state.recent, at + channel * cells, smoothed[channel], count)
    if tuning.rate or total(taken):
        unrest = per_cell.next_unrest(
            r, recent, load(state.unrest, at), held, guard, opened, tuning
        )
        updated = count if tuning.rate else 0
        store(state.unrest, at, unrest, updated)
        distance, trace = active * load(work.distance, at), load_trace(state, at)
        rates = per_cell.rates(r, distance, trace, unrest, held, guard, opened, taken, tuning)
        lit, entry, v = 1.0 + load(state.field, at), at, state.covariance
        for i in range(3):
            place, gain = at + i * cells, lit * (1 + state.coordinates[i - k.ILLUMINATION])
            mean = per_cell.next_mean(load(state.mean, place), b[i], r[i], gain, rates[0], tuning)
            store(state.mean, place, mean, count)
            for j in range(i, 3):
                store(
                    v, entry, per_cell.next_covariance(load(v, entry), r[i] * r[j], rates), updated
                )
                entry += cells
