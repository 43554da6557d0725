"""The network's inputs. ``prost/backends/reference/describe.py`` says what each is for."""

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.jit import helper, part
from prost_kernels.cpu.lanes import WIDTH, Lanes, larger, load, log, size, store
from prost_kernels.cpu.scratch import BAND, Scratch
from prost_kernels.records import REPORT_ROWS, Report, State, Tuning


@part
def describe(
    state: State, work: Scratch, tuning: Tuning, top: int, target: int, stride: int
) -> None:
    """Deal the inputs of a band of rows into the planes at ``target``, ``stride`` apart."""
    rows, columns, cells = work.rows, work.columns, work.chance.size
    frame, background, planes, c = work.frame, state.background, work.planes, tuning.contrast
    least, dark, faint = tuning.floor**2, 0.04 * c, 3 * (0.015 * c) ** 2
    alike = lanes.spread(0)
    for row in range(top, min(top + 2 * BAND, rows + rows % 2)):
        y = min(row, rows - 1)
        above, below = columns if y else 0, columns if y < rows - 1 else 0
        line = target + 2 * (row % 2) * stride + (row - top) // 2 * ((columns + 1) // 2 + 1)
        for x in range(0, columns, WIDTH):
            at, count = y * columns + x, columns - x
            live = lanes.lane_numbers() < (count if row == y else 0)
            inner = (lanes.lane_numbers() < count - 1) * (lanes.lane_numbers() + x > 0)
            seen = expected = both = lanes.spread(0)
            for i in range(at, 3 * cells, cells):
                fx = (load(frame, i + 1) - load(frame, i - 1)) * inner
                bx = (load(background, i + 1) - load(background, i - 1)) * inner
                fy = load(frame, i + below) - load(frame, i - above)
                by = load(background, i + below) - load(background, i - above)
                seen += fx * fx + fy * fy
                expected += bx * bx + by * by
                both += fx * bx + fy * by
            f0, f1, f2 = load(frame, at), load(frame, at + cells), load(frame, at + 2 * cells)
            b0, b1 = load(background, at), load(background, at + cells)
            b2 = load(background, at + 2 * cells)
            r0, r1, r2 = f0 - b0, f1 - b1, f2 - b2
            grey, behind = (f0 + f1 + f2) * (1 / 3), (b0 + b1 + b2) * (1 / 3)

            lit, level = larger(grey, 0.0) + dark, larger(behind, 0.0) + dark
            gain, product = lit / level, lit * level
            strength = seen * level * level + expected * lit * lit + faint * product
            likeness = 2.0 * both * product / strength
            alike += likeness * live * int(y % REPORT_ROWS == 0)

            # Elimination, which unlike the adjugate survives float32 when the channels are equal.
            v = state.covariance
            d0, c01, c02 = load(v, at) + least, load(v, at + cells), load(v, at + 2 * cells)
            c11, c22 = load(v, at + 3 * cells) + least, load(v, at + 5 * cells) + least
            first = 1.0 / d0
            l1, l2 = c01 * first, c02 * first
            second = 1.0 / larger(c11 - l1 * c01, least)
            cross = load(v, at + 4 * cells) - l1 * c02
            l3 = cross * second
            z1 = r1 - l1 * r0
            z2 = r2 - l2 * r0 - l3 * z1
            distance = r0 * r0 * first + z1 * z1 * second
            distance += z2 * z2 / larger(c22 - l2 * c02 - l3 * cross, least)
            surprise = 0.5 * log(1.0 + 0.25 * distance)
            store(work.surprise, at, surprise, count)

            moved = size(r0 - load(state.recent, at)) + size(r1 - load(state.recent, at + cells))
            moved += size(r2 - load(state.recent, at + 2 * cells))
            inputs = (
                surprise,
                2.0 * likeness,
                2.0 * (seen - expected) / (seen + expected + 4 * faint),
                _squashed(grey - behind, 0.1 * c),
                _squashed(size(r0 - r2) + size(r1 + r1 - r0 - r2), 0.1 * c),
                1.2 * log(gain),
                _squashed(f0 - f2 - gain * (b0 - b2), 0.15 * lit),
                _squashed(f1 - grey - gain * (b1 - behind), 0.05 * lit),
                1.2 * log(lit * (1 / (abs(tuning.brightness) + dark))),
                _squashed(size(b0 - b1) + size(b2 - b1), 0.04 * c),
                0.4 * log((d0 + c11 + c22) * (1 / (3 * (0.02 * c) ** 2))),
                _squashed(moved, 0.15 * c),
                0.8 + 0.5 * log(size(load(state.unrest, at)) * (100 / c) + 0.05),
                load(state.belief, at),
                1.0 - lanes.root(size(load(state.confirmed, at)) * (1 / k.CONFIRMED)),
                _squashed(load(state.held, at), 30.0),
            )
            # Half the values go to each of two planes. The next lanes write over what follows them.
            for number in range(len(inputs)):
                values, to = inputs[number] * live, line + x // 2 + 4 * number * stride
                store(planes, to, lanes.evens(values, values), WIDTH)
                store(planes, to + stride, lanes.odds(values, values), WIDTH)
    report, entry = work.report, Report.LIKENESS.value
    report[entry] = lanes.total(alike) + (report[entry] if top else 0)


@helper
def _squashed(x: Lanes, scale: Lanes) -> Lanes:
    return 2.0 * x / (size(x) + scale)
