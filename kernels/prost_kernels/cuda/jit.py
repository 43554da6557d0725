"""How the kernels are compiled, and what they all use. A plane is flat, and its border repeats.

Rules that make a kernel right on a GPU, where programs run in any order:

- It reads no other cell of a plane that the same launch writes. ``blobs.py`` has the exceptions.
- In a kernel over cells, a thread owns one cell, so that it may load and then store it.
- Floats are summed by ``tl.sum``, whose order is fixed. Only integers are added atomically.
- Offsets fit int32: an image has at most 2**30 values, and a basis under 2**27.
"""

import inspect
import logging
import os
import zlib
from pathlib import Path
from typing import Any

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from prost_kernels import constants

_VERSION = zlib.crc32(Path(constants.__file__).read_bytes())


def kernel(function: Any) -> Any:
    """A function that Python launches. One compilation serves all sizes and alignments."""
    parameters = inspect.signature(function).parameters
    variable = [name for name, p in parameters.items() if p.annotation is not tl.constexpr]
    jitted = triton.jit(function, do_not_specialize=variable)
    if isinstance(jitted, triton.JITFunction):  # and not interpreted
        _tie_to_constants(jitted)
    return jitted


def _tie_to_constants(jitted: Any) -> None:
    """Triton's cache goes by the source, and would miss a change of the constants."""
    try:
        jitted._unsafe_update_src(f"{jitted.src}# constants {_VERSION:08x}\n")
    except (AttributeError, TypeError):  # it is private, and nothing public does the same
        if os.environ.get("TRITON_ALWAYS_COMPILE") != "1":
            os.environ["TRITON_ALWAYS_COMPILE"] = "1"
            logging.getLogger("prost").warning(
                "Triton %s compiles the kernels at every start. An older one caches them.",
                triton.__version__,
            )


@triton.jit
def locate(rows: int, columns: int, BLOCK: tl.constexpr) -> Any:
    """This program's cells, their rows and columns, and which of them exist.

    Those beyond the end repeat the last, so only stores and sums need the mask.
    """
    index = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    cell = tl.minimum(index, rows * columns - 1)
    return cell, cell // columns, cell % columns, index == cell


@triton.jit
def clip(x: Tensor, low: float, high: float) -> Tensor:
    return tl.minimum(tl.maximum(x, low), high)


@triton.jit
def nearest(y: Tensor, x: Tensor, rows: int, columns: int) -> Tensor:
    row, column = tl.minimum(tl.maximum(y, 0), rows - 1), tl.minimum(tl.maximum(x, 0), columns - 1)
    return row * columns + column


@triton.jit
def load3(first: Tensor, cells: int) -> Any:
    return tl.load(first), tl.load(first + cells), tl.load(first + cells + cells)


@triton.jit
def store3(first: Tensor, cells: int, a: Tensor, b: Tensor, c: Tensor, live: Tensor) -> None:
    tl.store(first, a, live)
    tl.store(first + cells, b, live)
    tl.store(first + cells + cells, c, live)


@triton.jit
def blur(plane: Tensor, y: Tensor, x: Tensor, rows: int, columns: int, TAPS: tl.constexpr) -> Any:
    """Five taps each way. ``TAPS`` holds the near one, the far one and their spacing."""
    near, far, spacing = TAPS[0], TAPS[1], TAPS[2]
    centre = 1.0 - 2.0 * near - 2.0 * far
    x0, x1 = tl.maximum(x - 2 * spacing, 0), tl.maximum(x - spacing, 0)
    x3, x4 = tl.minimum(x + spacing, columns - 1), tl.minimum(x + 2 * spacing, columns - 1)
    total = tl.full(x.shape, 0, tl.float32)
    for i in range(-2, 3):
        line = plane + tl.minimum(tl.maximum(y + i * spacing, 0), rows - 1) * columns
        across = centre * tl.load(line + x) + near * (tl.load(line + x1) + tl.load(line + x3))
        across += far * (tl.load(line + x0) + tl.load(line + x4))
        total += across * tl.where(i == 0, centre, tl.where(i * i == 1, near, far))
    return total


@triton.jit
def add_up(
    parts: Tensor, count: int, width: int, WIDTH: tl.constexpr, CHUNK: tl.constexpr
) -> Tensor:
    """The sum of ``count`` rows, each left by one program of an earlier launch."""
    column = tl.arange(0, WIDTH)[None, :]
    total = tl.full((CHUNK, WIDTH), 0, tl.float32)
    for start in range(0, count, CHUNK):
        row = start + tl.arange(0, CHUNK)[:, None]
        total += tl.load(parts + row * width + column, (row < count) & (column < width), 0.0)
    return tl.sum(total, 0)


@triton.jit
def pick(values: Tensor, index: int) -> Tensor:
    return tl.sum(tl.where(tl.arange(0, values.shape[0]) == index, values, 0.0), 0)
