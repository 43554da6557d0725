"""The illumination field. It has a node for each block of cells, whose rows fit the lanes."""

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.formulas import per_cell
from prost_kernels.cpu.jit import f32, part
from prost_kernels.cpu.lanes import WIDTH, larger, load, load3, store, total
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.records import State, Tuning

assert k.BLOCK <= WIDTH


@part
def fit_field(state: State, work: Scratch, tuning: Tuning) -> None:
    rows, columns, cells, nodes = work.rows, work.columns, work.probability.size, work.nodes
    down, across, fitted = nodes.shape[1] - 2, nodes.shape[2] - 2, state.coordinates
    gains = f32(fitted[-4]), f32(fitted[-3]), f32(fitted[-2]), f32(fitted[-1])  # and the offset
    all_weight = all_pull = 0.0
    for i in range(down):
        for j in range(across):
            weight = pull = old = count = lanes.broadcast(0)
            live = lanes.lane_numbers() < min(k.BLOCK, columns - j * k.BLOCK)
            for y in range(i * k.BLOCK, min(rows, (i + 1) * k.BLOCK), k.FIELD_ROWS):
                at = y * columns + j * k.BLOCK
                frame, mean = load3(work.frame, at, cells), load3(state.mean, at, cells)
                field, free = load(state.field, at), live * load(state.free, at)
                terms = per_cell.field_terms(frame, mean, gains, field, free, tuning)
                weight += terms[0]
                pull += terms[1]
                old += live * field
                count += live
            nodes[0, i + 1, j + 1], nodes[1, i + 1, j + 1] = total(weight), total(pull)
            nodes[2, i + 1, j + 1] = total(old) / total(count)
            all_weight += nodes[0, i + 1, j + 1]
            all_pull += nodes[1, i + 1, j + 1]
    shared = all_pull / (all_weight + k.SLACK)  # is left to the gains, which reach behind objects
    for i in range(1, down + 1):
        for j in range(1, across + 1):
            nodes[1, i, j] += nodes[0, i, j] * (k.KEEP * nodes[2, i, j] - shared)

    pitch, size = across + 2, nodes[0].size
    for sweep in range(k.SWEEPS + 1):
        now, before, after = nodes[2 + sweep % 2], (2 + sweep % 2) * size, (3 - sweep % 2) * size
        for i in range(1, down + 1):
            now[i, 0], now[i, across + 1] = now[i, 1], now[i, across]
        for j in range(pitch):
            now[0, j], now[down + 1, j] = now[1, j], now[down, j]
        end = (down + 1) * pitch if sweep < k.SWEEPS else 0  # the last round only sets the border
        for at in range(pitch, end, WIDTH):
            around = load(nodes, before + at - 1) + load(nodes, before + at + 1)
            around += load(nodes, before + at - pitch) + load(nodes, before + at + pitch)
            new = load(nodes, size + at) + k.STIFFNESS * around
            store(nodes, after + at, new / (load(nodes, at) + 4 * k.STIFFNESS + k.SLACK), end - at)

    way, line = (lanes.lane_numbers() + 0.5) * (1 / k.BLOCK) - 0.5, work.lines[0]
    left, right = larger(0.0 - way, 0.0), larger(way, 0.0)
    for y in range(rows):
        i = (y + k.BLOCK // 2) // k.BLOCK
        share, first = (y + 0.5) / k.BLOCK + 0.5 - i, (2 + k.SWEEPS % 2) * size + i * pitch
        for j in range(0, pitch, WIDTH):
            upper = load(nodes, first + j)
            store(line, j, upper + share * (load(nodes, first + pitch + j) - upper), WIDTH)
        for j in range(across):
            field = (1.0 - left - right) * line[j + 1] + left * line[j] + right * line[j + 2]
            store(state.field, y * columns + j * k.BLOCK, field, columns - j * k.BLOCK)
