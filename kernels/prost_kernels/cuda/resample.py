"""Between the frame's pixels and the model's cells: ``prost/backends/reference/geometry.py``."""

from typing import Any

import triton
import triton.language as tl

from prost_kernels import constants as k
from prost_kernels.cuda.formulas import per_cell
from prost_kernels.cuda.jit import (
    Tensor,
    between,
    clip,
    interpolate,
    kernel,
    load3,
    load4,
    locate,
    nearest,
)
from prost_kernels.cuda.records import Scratch, Sizes, unpack
from prost_kernels.records import Tuning


@triton.jit
def _level(image: Tensor, pixel: Tensor, channel: int, live: Tensor, n: Sizes, t: Tuning) -> Any:
    """A channel of the pixels in the model's units, and 0 where not ``live``."""
    at = pixel * n.channels + channel % n.channels
    if n.depth == 1:
        value = tl.load(image.to(tl.pointer_type(tl.uint8)) + at, live, 0).to(tl.float32)
    elif n.depth == 2:
        value = tl.load(image.to(tl.pointer_type(tl.uint16)) + at, live, 0).to(tl.float32)
    else:
        value = tl.load(image + at, live, 0.0)
    return tl.where(live, (value - t.low) / t.span, 0.0)


@kernel
def shrink(work: Scratch, CHUNK: tl.constexpr) -> None:
    """Average the pixels of each cell, eight of a row at a time."""
    _, ends, n, t = unpack(work)
    at, channel, cell, live = locate(tl.program_id(0), 3, n.cells, CHUNK)
    top, left = cell // n.columns * n.factor, cell % n.columns * n.factor
    tall, wide = tl.minimum(n.height - top, n.factor), tl.minimum(n.width - left, n.factor)
    total = tl.full((CHUNK, 8), 0, tl.float32)
    for down in range(n.factor):
        for start in range(0, n.factor, 8):
            across = start + tl.arange(0, 8)[None, :]
            inside = (down < tall[:, None]) & (across < wide[:, None])
            pixel = ((top + down) * n.width + left)[:, None] + across
            total += _level(ends.image, pixel, channel[:, None], inside, n, t)
    mean = tl.sum(total, 1) / (tall * wide)
    tl.store(work.frame + at, clip(mean, -k.MAX_LEVEL, k.MAX_LEVEL), live)


@triton.jit
def _extreme(plane: Tensor, corners: tl.tuple, sign: float) -> Any:
    """The first of the corners with the most of ``sign`` times the plane, and its value."""
    best, value = corners[0], tl.load(plane + corners[0])
    for i in tl.static_range(1, 4):
        other = tl.load(plane + corners[i])
        better = sign * other > sign * value
        best, value = tl.where(better, corners[i], best), tl.where(better, other, value)
    return best, value


@triton.jit
def _peak(work: Scratch, corners: tl.tuple) -> Any:
    """The largest squared residual of the corners and their neighbours."""
    s, _, n, _t = unpack(work)
    top, left, most = corners[0] // n.columns, corners[0] % n.columns, 0.0 * corners[0]
    bottom, right = corners[3] // n.columns, corners[3] % n.columns
    for i in range(16):
        y, x = tl.minimum(top + i // 4 - 1, bottom + 1), tl.minimum(left + i % 4 - 1, right + 1)
        at = nearest(y, x, n.rows, n.columns)
        r = per_cell.difference(load3(work.frame + at, n.cells), load3(s.background + at, n.cells))
        most = tl.maximum(most, per_cell.dot(r, r))
    return most


@kernel
def enlarge(work: Scratch, CHUNK: tl.constexpr) -> None:
    """Draw the mask, and renew a part of the background's detail."""
    s, ends, n, t = unpack(work)
    pixel, row, column, live = locate(tl.program_id(0), n.height, n.width, CHUNK)
    corners, down, across = between(row, column, n.factor, n.rows, n.columns)
    inner, most = _extreme(work.drawn, corners, 1.0)
    outer, least = _extreme(work.drawn, corners, -1.0)
    most, least = per_cell.shifted(most, t), per_cell.shifted(least, t)
    around = ()  # type: tl.tuple
    for i in tl.static_range(4):
        around += (per_cell.shifted(tl.load(work.drawn + corners[i]), t),)
    value = interpolate(around, down, across)

    y = row // n.factor
    cell, detail = y * n.columns + column // n.factor, s.detail.to(tl.pointer_type(tl.int8)) + pixel
    outline = (most > 0.5) & (least <= 0.5)
    due = (y % t.detail_every.to(tl.int32) == t.detail_row) & (tl.load(s.free + cell) >= 0.5)
    due &= tl.where(live, t.rate, 0.0) > 0
    if t.snap * tl.max((outline | due).to(tl.float32), 0) > 0:
        known = tl.load(detail).to(tl.float32) / k.DETAIL_STEPS
        grey = tl.full((CHUNK,), 0, tl.float32)
        own, inside, outside = (), (), ()  # type: tl.tuple, tl.tuple, tl.tuple
        for channel in tl.static_range(3):
            frame, background = work.frame + channel * n.cells, s.background + channel * n.cells
            level = _level(ends.image, pixel, channel, outline | due, n, t)
            inside += (tl.load(frame + inner) - tl.load(background + inner),)
            outside += (tl.load(frame + outer) - tl.load(background + outer),)
            own += (level - tl.load(background + cell) - known,)
            grey += level - tl.load(frame + cell)
        value += per_cell.snap(own, inside, outside, _peak(work, corners), t)
        steps = clip(tl.floor(grey * (k.DETAIL_STEPS / 3) + 0.5), -127.0, 127.0)
        tl.store(detail, steps.to(tl.int8), due)

    mask = tl.where((least > 0.5) | (outline & (value > 0.501)), 255, 0)
    if t.shadow == k.SHADOW:
        shaded = interpolate(load4(work.shadow, corners), down, across) > 0.501
        mask = tl.maximum(mask, tl.where(shaded, k.SHADOW, 0))
    tl.store(ends.mask.to(tl.pointer_type(tl.uint8)) + pixel, mask.to(tl.uint8), live)
