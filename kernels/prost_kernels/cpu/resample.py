"""Between the frame's pixels and the model's cells, each a square of ``factor`` pixels."""

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu import lanes
from prost_kernels.cpu.jit import f32, kernel, part
from prost_kernels.cpu.lanes import (
    WIDTH,
    clip,
    larger,
    load,
    load_pixels,
    load_spaced,
    store,
    total,
)
from prost_kernels.cpu.scratch import Scratch
from prost_kernels.records import State, Tuning


@kernel
def shrink(image: np.ndarray, work: Scratch, low: float, span: float) -> None:
    """Average ``image`` (height, width, 1, 3 or 4) into the frame."""
    height, width, channels = image.shape
    factor, columns, size = work.factor, work.columns, width * channels
    stride, down, across = factor * channels, work.lines[0], work.lines[1]
    for y in range(work.rows):
        top, bottom = y * factor, min(height, (y + 1) * factor)
        for i in range(0, columns * stride, WIDTH):
            store(down, i, lanes.spread(0), WIDTH)
        for row in range(top, bottom):
            for i in range(0, size - WIDTH + 1, WIDTH):
                store(down, i, load(down, i) + load_pixels(image, row * size + i), WIDTH)
            for i in range(size - size % WIDTH, size):
                down[i] += image[row, i // channels, i % channels]
        # Summing at every position and picking afterwards vectorises; summing each cell does not.
        scale = 1 / (span * (bottom - top) * factor)
        for i in range(0, columns * stride - stride + channels, WIDTH):
            sums = load(down, i)
            for column in range(channels, stride, channels):
                sums += load(down, i + column)
            store(across, i, sums * scale, WIDTH)
        for channel in range(channels):  # the last cell may be narrower
            across[(columns - 1) * stride + channel] *= factor / (width - (columns - 1) * factor)
        for channel in range(3):
            for x in range(0, columns, WIDTH):
                cells = load_spaced(across, x * stride + channel % channels, stride) - low / span
                at = channel * work.chance.size + y * columns + x
                store(work.frame, at, clip(cells, -k.MAX_LEVEL, k.MAX_LEVEL), columns - x)


@kernel
def enlarge(
    image: np.ndarray, state: State, work: Scratch, tuning: Tuning, out: np.ndarray
) -> None:
    """Draw the mask into the zeroed ``out``, and renew a part of the background's detail."""
    cells, chance, shadow = work.chance.size, work.chance, work.shadow
    if tuning.shadow == 255:
        for at in range(0, cells, WIDTH):
            store(chance, at, larger(load(chance, at), load(shadow, at)), cells - at)
    for plane in range(0 if tuning.shadow == k.SHADOW else 1, 2):
        value, snap = (255, tuning.snap > 0) if plane else (k.SHADOW, False)
        _draw(chance if plane else shadow, value, snap, image, state, work, tuning, out)
    if not (tuning.snap and tuning.rate):
        return

    height, width, channels = image.shape
    factor, green, red = work.factor, 1 % channels, 2 % channels
    scale, frame = f32(k.DETAIL_STEPS / 3), work.frame
    for y in range(int(tuning.detail_row), work.rows, int(tuning.detail_every)):
        for x in range(work.columns):
            at = y * work.columns + x
            if state.free[at] < 0.5:
                continue
            level = frame[0, at] + frame[1, at] + frame[2, at] + f32(3 * tuning.low / tuning.span)
            for row in range(y * factor, min(height, (y + 1) * factor)):
                for column in range(x * factor, min(width, (x + 1) * factor)):
                    pixel = image[row, column]
                    grey = (f32(pixel[0]) + f32(pixel[green]) + f32(pixel[red])) * f32(
                        1 / tuning.span
                    )
                    state.detail[row, column] = min(max(np.rint((grey - level) * scale), -127), 127)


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

    With ``snap``, a pixel on an outline also leans to the side whose residual it has.
    """
    rows, columns, factor = work.rows, work.columns, work.factor
    height, width, channels = image.shape
    frame, background, half = work.frame, state.background, factor // 2
    step, scale, low = f32(1 / factor), f32(1 / tuning.span), f32(tuning.low)
    # Each square lies between the centres of four cells, so the first starts outside the image.
    for y in range(-1, rows):
        upper, lower = max(y, 0) * columns, min(y + 1, rows - 1) * columns
        top, bottom = max(0, y * factor + half), min(height, (y + 1) * factor + half)
        following = tried = -1
        while following < columns:
            x, following = following, following + 1
            if x >= tried:  # lanes that lie in another row can only cost this shortcut
                tried = x + WIDTH - 1
                if total(larger(load(plane, upper + x), load(plane, lower + x)) > 0.5) == 0:
                    following = tried
                    continue
            x0, x1 = max(x, 0), min(x + 1, columns - 1)
            inner = outer = upper + x0
            for corner in (upper + x1, lower + x0, lower + x1):
                inner = corner if plane[corner] > plane[inner] else inner
                outer = corner if plane[corner] < plane[outer] else outer
            if plane[inner] <= 0.5:
                continue
            while plane[outer] > 0.5 and following < columns - 1:  # draw a run of them at once
                if min(plane[upper + following + 1], plane[lower + following + 1]) <= 0.5:
                    break
                following += 1
            left, right = max(0, x * factor + half), min(width, following * factor + half)
            if plane[outer] > 0.5:
                for row in range(top, bottom):
                    for column in range(left, right):
                        out[row, np.uint64(column)] = value
                continue

            # A pixel's lean is linear in its residual: -1 at the outer cell's, 1 at the inner's.
            d0 = frame[0, inner] - background[0, inner] - frame[0, outer] + background[0, outer]
            d1 = frame[1, inner] - background[1, inner] - frame[1, outer] + background[1, outer]
            d2 = frame[2, inner] - background[2, inner] - frame[2, outer] + background[2, outer]
            gap = d0 * d0 + d1 * d1 + d2 * d2
            trust = f32(k.SNAP) * gap / (gap + f32((k.SNAP_EDGE * tuning.contrast) ** 2))
            middle = d0 * (frame[0, outer] - background[0, outer]) + f32(0.5) * gap
            middle += d1 * (frame[1, outer] - background[1, outer])
            middle += d2 * (frame[2, outer] - background[2, outer])
            slope, grey = f32(2) / (gap + f32(1e-12)), (d0 + d1 + d2) * f32(1 / k.DETAIL_STEPS)
            for row in range(top, bottom):
                down = (f32(row) + f32(0.5)) * step - f32(0.5) - f32(y)
                start = plane[upper + x0] + (plane[lower + x0] - plane[upper + x0]) * down
                end = plane[upper + x1] + (plane[lower + x1] - plane[upper + x1]) * down
                for column in range(left, right):
                    across = (f32(column) + f32(0.5)) * step - f32(0.5) - f32(x)
                    chance = start + (end - start) * across
                    if snap:
                        own = upper if row < (y + 1) * factor else lower
                        own += x0 if column < (x + 1) * factor else x1
                        pixel = image[row, column]
                        along = d0 * ((f32(pixel[0]) - low) * scale - background[0, own])
                        along += d1 * (
                            (f32(pixel[1 % channels]) - low) * scale - background[1, own]
                        )
                        along += d2 * (
                            (f32(pixel[2 % channels]) - low) * scale - background[2, own]
                        )
                        lean = slope * (along - grey * f32(state.detail[row, column]) - middle)
                        chance += trust * min(max(lean, f32(-1)), f32(1))
                    if chance > f32(0.501):
                        out[row, column] = value
