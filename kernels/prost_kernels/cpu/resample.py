"""Between the frame's pixels and the model's cells, each a square of ``factor`` pixels."""

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.formulas import per_cell, per_pixel
from prost_kernels.cpu.jit import f32, helper, kernel, part
from prost_kernels.cpu.lanes import (
    WIDTH,
    clip,
    larger,
    load,
    load3,
    load_one,
    load_spaced,
    plus_four,
    store,
    store_four,
    total,
)
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.records import State, Tuning

Colour = tuple[float, float, float]


@kernel
def shrink(image: np.ndarray, work: Scratch, low: float, span: float) -> None:
    """Average ``image`` (height, width, 1, 3 or 4) into the frame."""
    height, width, channels = image.shape
    factor, columns, size = work.factor, work.columns, width * channels
    stride, down, across = factor * channels, work.lines[0], work.lines[1]
    black, summed = f32(low / span), size if size >= 4 * WIDTH and factor <= 256 else 0
    for y in range(work.rows):
        top, bottom = y * factor, min(height, (y + 1) * factor)
        for i in range(0, summed, 4 * WIDTH):
            at = min(i, size - 4 * WIDTH)
            store_four(
                down, at, WIDTH, lanes.column_sums(image, top * size + at, size, bottom - top)
            )
        for i in range(summed, columns * stride):
            down[i] = 0
            for row in range(top, bottom if i < size else top):
                down[i] += load_one(image, row * size + i)
        # Summing at every position and picking afterwards vectorises; summing each cell does not.
        scale, gap = f32(1 / (span * (bottom - top) * factor)), max(WIDTH, stride)
        for i in range(0, columns * stride - stride + channels, 4 * gap):
            sums = lanes.four_zeros()
            for column in range(factor):
                sums = plus_four(sums, down, i + column * channels, gap, scale)
            store_four(across, i, gap, sums)
        for channel in range(channels):  # the last cell may be narrower
            across[(columns - 1) * stride + channel] *= factor / (width - (columns - 1) * factor)
        for channel in range(3):
            first = min(channel, channels - 1)
            for x in range(0, columns, WIDTH):
                cells = load_spaced(across, x * stride + first, stride) - black
                at = channel * work.probability.size + y * columns + x
                store(work.frame, at, clip(cells, -k.MAX_LEVEL, k.MAX_LEVEL), columns - x)


@kernel
def enlarge(
    image: np.ndarray, state: State, work: Scratch, tuning: Tuning, out: np.ndarray
) -> None:
    """Draw the mask into the zeroed ``out``, and renew a part of the background's detail."""
    cells, probability, shadow = work.probability.size, work.probability, work.shadow
    if tuning.shadow == 255:
        for at in range(0, cells, WIDTH):
            store(probability, at, larger(load(probability, at), load(shadow, at)), cells - at)
    for plane in range(0 if tuning.shadow == k.SHADOW else 1, 2):
        value, snap = (255, tuning.snap > 0) if plane else (k.SHADOW, False)
        _draw(probability if plane else shadow, value, snap, image, state, work, tuning, out)
    if not (tuning.snap and tuning.rate):
        return

    height, width, channels = image.shape
    factor, green, red = work.factor, 1 % channels, 2 % channels
    scale, frame, third = f32(1 / tuning.span), work.frame, f32(k.DETAIL_STEPS / 3)
    levels, frees = work.lines[0], work.lines[1]  # of each pixel's cell
    for y in range(int(tuning.detail_row), work.rows, int(tuning.detail_every)):
        for x in range(work.columns):
            at = y * work.columns + x
            level = _sum(frame, at, cells, 2 * cells) + f32(3 * tuning.low / tuning.span)
            for column in range(x * factor, (x + 1) * factor, WIDTH):
                store(levels, column, lanes.broadcast(level), WIDTH)
                store(frees, column, lanes.broadcast(load_one(state.free, at)), WIDTH)
        for row in range(y * factor, min(height, (y + 1) * factor)):
            line, first = state.detail[row], row * width
            for column in range(width):
                if channels == 3:  # with a fixed stride, LLVM vectorises the loop
                    grey = _sum(image, 3 * (first + column), 1, 2)
                else:
                    grey = _sum(image, channels * (first + column), green, red)
                steps = (grey * scale - load_one(levels, column)) * third
                new = np.int32(np.rint(min(max(steps, f32(-127)), f32(127))))
                line[column] = new if load_one(frees, column) >= 0.5 else line[column]


@helper
def _sum(values: np.ndarray, at: int, second: int, third: int) -> float:
    return load_one(values, at) + load_one(values, at + second) + load_one(values, at + third)


@helper
def _colour(values: np.ndarray, at: int, second: int, third: int) -> Colour:
    return load_one(values, at), load_one(values, at + second), load_one(values, at + third)


@helper
def _residual(frame: np.ndarray, background: np.ndarray, at: int) -> Colour:
    gaps = frame.shape[1], 2 * frame.shape[1]
    return per_pixel.difference(_colour(frame, at, *gaps), _colour(background, at, *gaps))


@helper
def _peak(work: Scratch, background: np.ndarray, y: int, x: int) -> float:
    """The largest squared residual of the 4x4 cells around a square."""
    left, cells, most = max(x - 1, 0), work.probability.size, lanes.broadcast(0)
    for row in range(max(y - 1, 0), min(y + 3, work.rows)):
        at = row * work.columns + left
        r = per_cell.difference(load3(work.frame, at, cells), load3(background, at, cells))
        most = larger(most, per_cell.dot(r, r))
    return lanes.largest(most * (lanes.lane_numbers() < min(x + 3, work.columns) - left))


@part
def _draw(
    plane: np.ndarray,
    value: int,
    snap: bool,
    image: np.ndarray,
    state: State,
    work: Scratch,
    tuning: Tuning,
    out: np.ndarray,
) -> None:
    """Interpolate ``plane`` between the centres of its cells, and draw where it is over a half.

    With ``snap``, a pixel on an outline also moves to the side whose residual it has.
    """
    rows, columns, factor = work.rows, work.columns, work.factor
    height, width, channels = image.shape
    frame, background, half = work.frame, state.background, factor // 2
    step, scale, low = f32(1 / factor), f32(1 / tuning.span), f32(tuning.low / tuning.span)
    green, red, cells = 1 % channels, 2 % channels, plane.size
    cut = f32(1 / (1 + tuning.odds))  # what the sensitivity shifts to a half
    # Each square lies between the centres of four cells, so the first starts outside the image.
    for y in range(-1, rows):
        upper, lower = max(y, 0) * columns, min(y + 1, rows - 1) * columns
        top, bottom = max(0, y * factor + half), min(height, (y + 1) * factor + half)
        following = tried = -1
        while following < columns:
            x, following = following, following + 1
            if x >= tried:  # lanes that lie in another row can only cost this shortcut
                tried = x + WIDTH - 1
                if total(larger(load(plane, upper + x), load(plane, lower + x)) > cut) == 0:
                    following = tried
                    continue
            x0, x1 = max(x, 0), min(x + 1, columns - 1)
            inner = outer = upper + x0
            most = least = load_one(plane, inner)
            for corner in (upper + x1, lower + x0, lower + x1):
                probability = load_one(plane, corner)
                inner, outer = (
                    corner if probability > most else inner,
                    corner if probability < least else outer,
                )
                most, least = max(most, probability), min(least, probability)
            if most <= cut:
                continue
            while least > cut and following < columns - 1:  # draw a run of them at once
                after = following + 1
                if min(load_one(plane, upper + after), load_one(plane, lower + after)) <= cut:
                    break
                following = after
            left, right = max(0, x * factor + half), min(width, following * factor + half)
            if least > cut:
                for row in range(top, bottom):
                    for column in range(left, right):
                        out[np.uint64(row), np.uint64(column)] = value
                continue

            near, far = _residual(frame, background, inner), _residual(frame, background, outer)
            peak = _peak(work, background, y, x) if snap else f32(0)
            start = per_pixel.shifted(load_one(plane, upper + x0), tuning)
            end = per_pixel.shifted(load_one(plane, upper + x1), tuning)
            sinks = per_pixel.shifted(load_one(plane, lower + x0), tuning) - start
            falls = per_pixel.shifted(load_one(plane, lower + x1), tuning) - end
            for row in range(top, bottom):
                down = (row + 0.5) * step - 0.5 - y
                first, rise = start + sinks * down, end - start + (falls - sinks) * down
                line = upper if row < (y + 1) * factor else lower
                for column in range(left, right):
                    at, place = row * width + column, (np.uint64(row), np.uint64(column))
                    cell = line + (x0 if column < (x + 1) * factor else x1)
                    f = _colour(image, at * channels, green, red)
                    b = _colour(background, cell, cells, 2 * cells)
                    shift = low + load_one(state.detail, at) * f32(1 / k.DETAIL_STEPS)
                    own = (
                        f[0] * scale - b[0] - shift,
                        f[1] * scale - b[1] - shift,
                        f[2] * scale - b[2] - shift,
                    )
                    level = first + rise * ((column + 0.5) * step - 0.5 - x)
                    level += snap * per_pixel.snap(own, near, far, peak, tuning)
                    out[place] = max(out[place], value * (level > 0.501))
