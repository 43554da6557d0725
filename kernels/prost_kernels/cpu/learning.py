"""What the model learns from a frame once the mask is known, and the frame's report."""

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.jit import helper, kernel
from prost_kernels.cpu.lanes import (
    WIDTH,
    Lanes,
    clip,
    larger,
    load,
    size,
    smaller,
    store,
    total,
    zipped,
)
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.network import Output
from prost_kernels.records import REPORT_ROWS, Report, State, Tuning


@kernel
def threshold(state: State, work: Scratch, tuning: Tuning) -> None:
    """The thesis's mask, its running mean, and its weights for the next frame."""
    rows, columns, cells, raw = work.rows, work.columns, work.chance.size, work.surprise
    for cell in range(0, cells, WIDTH):
        most = lanes.spread(0)
        for at in range(cell, 3 * cells, cells):
            frame, mean = load(work.frame, at), load(state.mean, at)
            most = larger(most, size(frame - load(state.background, at)))
            store(
                state.mean,
                at,
                mean + tuning.rate * load(work.open, cell) * (frame - mean),
                cells - cell,
            )
        store(raw, cell, most >= tuning.floor, cells - cell)
    line = work.lines[0]
    for y in range(rows):  # the 3x3 median
        at, above, below = y * columns, max(y - 1, 0) * columns, min(y + 1, rows - 1) * columns
        for x in range(0, columns, WIDTH):
            store(
                line, x + 1, load(raw, above + x) + load(raw, at + x) + load(raw, below + x), WIDTH
            )
        line[0], line[columns + 1] = line[1], line[columns]
        for x in range(0, columns, WIDTH):
            mask = load(line, x) + load(line, x + 1) + load(line, x + 2) > 4.0
            store(work.chance, at + x, mask, columns - x)
            store(state.free, at + x, 1.0 - mask, columns - x if tuning.rate else 0)


@kernel
def learn(state: State, work: Scratch, tuning: Tuning) -> None:
    """Take ghosts into the background, and update the statistics of each cell."""
    columns, cells, outputs = work.columns, work.chance.size, work.outputs
    pitch, plane, v = (columns + 1) // 2 + 1, outputs.shape[1], state.covariance
    for y in range(work.rows):
        for x in range(0, columns, WIDTH):
            at, half, count = y * columns + x, y // 2 * pitch + x // 2, columns - x
            guard = load(outputs, half + Output.GUARD.value * plane)
            stale = load(outputs, half + Output.STALE.value * plane)
            shadow = load(outputs, half + Output.SHADOW.value * plane)
            opened, chance = load(work.open, at), load(work.chance, at)
            guard = zipped(guard, guard)
            free, doubt = opened * _fade(guard, k.GUARD), opened * _fade(guard, k.DOUBT)
            trust = opened * _fade(guard, k.TRUST) * (1.0 - (zipped(shadow, shadow) > 0.0))
            store(state.free, at, trust, count)
            store(state.belief, at, chance, count)
            moved = length = lanes.spread(0)
            for i in range(at, 3 * cells, cells):
                residual = load(work.frame, i) - load(state.background, i)
                change = residual - load(state.recent, i)
                store(state.recent, i, residual - 0.5 * change + k.TINY, count)
                moved += size(change)
                length += size(residual)

            masked, held = chance > 0.5, load(state.held, at)
            fading = larger(held * k.HELD_DECAY - 0.1, 0.0)
            held = opened * (fading + masked * (held + tuning.pace - fading))
            unchanged = moved < k.STILL_SHARE * length + k.STILL_NOISE * tuning.contrast
            still = (load(state.still, at) + 1.0) * unchanged * (zipped(stale, stale) > k.STALE)
            taken = opened * larger(still >= tuning.ghost_wait, held >= tuning.hold)
            kept = 1.0 - taken
            store(state.held, at, held * kept, count)
            store(state.still, at, still * kept * opened, count)
            confirmed = load(state.confirmed, at) + tuning.pace * free * (still < 1.0)
            store(state.confirmed, at, smaller(confirmed, k.CONFIRMED) * kept, count)
            if not (tuning.rate or total(taken)):
                continue

            learned = count if tuning.rate else 0
            waited, unrest = held > tuning.patience, load(state.unrest, at)
            change = (moved > 3.0 * unrest) * (1 + k.UNREST_DOWN) - k.UNREST_DOWN
            change *= larger(doubt, k.UNREST_HELD * waited) * tuning.unrest_rate
            unrest = larger(unrest * (1.0 + larger(change, -0.5)), k.UNREST_LEAST)
            store(state.unrest, at, unrest, learned)
            restless = waited * (3.0 * unrest > k.UNREST_SHARE * length)
            rate = larger(doubt, restless) * tuning.rate
            distance = 4.0 * (lanes.exp(2.0 * load(work.surprise, at)) - 1.0)
            capped = k.DISTANCE_CAP / larger(distance, k.DISTANCE_CAP)
            trace = load(v, at) + load(v, at + 3 * cells) + load(v, at + 5 * cells)
            swings = opened * capped * (trace > 3 * (k.SWING * tuning.contrast) ** 2)
            pull = larger(larger(free, restless), swings) * tuning.rate
            pull = pull * lanes.root(capped) * kept + taken
            spread = rate * capped * kept
            most = 3 * k.SPREAD_CAP**2 * unrest * unrest
            keep = (1.0 - rate) * most / larger(trace, most)
            # The residual is in the frame's light, and the mean in its own.
            lit, entry = 1.0 + load(state.field, at), at
            for channel in range(3):
                i = at + channel * cells
                mean, background = load(state.mean, i), load(state.background, i)
                residual = load(work.frame, i) - background
                gain = larger(lit * (1 + state.coordinates[channel - k.LIGHT]), 0.25)
                mean += pull * residual / gain + k.DRIFT * tuning.rate * (background - mean)
                store(state.mean, i, mean, count)
                for other in range(i, 3 * cells, cells):
                    product = residual * (load(work.frame, other) - load(state.background, other))
                    store(v, entry, keep * load(v, entry) + spread * product + k.TINY, learned)
                    entry += cells


@helper
def _fade(logit: Lanes, between: tuple[float, float]) -> Lanes:
    return clip((between[1] - logit) * (1 / (between[1] - between[0])), 0.0, 1.0)


@kernel
def summarise(state: State, work: Scratch, tuning: Tuning) -> None:
    """All of the report but the likeness, which `describe` has summed."""
    columns, cells, report = work.columns, work.chance.size, work.report
    masked = blue = green = red = level = power = noise = trust = lanes.spread(0)
    for y in range(0, work.rows, REPORT_ROWS):
        for x in range(0, columns, WIDTH):
            at, live = y * columns + x, lanes.lane_numbers() < columns - x
            second, third = at + cells, at + 2 * cells
            b0, b1 = load(state.background, at), load(state.background, second)
            b2, free = load(state.background, third), live * load(state.free, at)
            grey = live * (b0 + b1 + b2) * (1 / 3)
            inside = load(work.chance, at) > 0.5
            masked += live * inside
            free *= 1.0 - inside
            blue += live * (b0 - load(state.mean, at))
            green += live * (b1 - load(state.mean, second))
            red += live * (b2 - load(state.mean, third))
            level += grey
            power += grey * grey
            noise += free * size(load(work.frame, second) - b1)
            trust += free
    alike = lanes.spread(report[Report.LIKENESS.value] / WIDTH)
    sums = masked, alike, blue, green, red, level, power, noise, trust
    for number in range(len(sums)):
        report[number] = total(sums[number]) / (columns * ((work.rows - 1) // REPORT_ROWS + 1))
