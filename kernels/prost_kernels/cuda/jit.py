"""How the kernels are compiled, and what they all use. A plane is flat.

Rules that make a kernel right on a GPU, where programs run in any order:

- It reads nothing that another program of the same launch writes.
- A program has ``CHUNK`` threads. Each owns one item of a chunk, and may load and then store it.
  To read what another thread wrote, it first passes a barrier.
- There are no atomics, and ``tl.sum`` has a fixed order, so every run gives the same bits.
- Offsets fit int32: an image has at most 2**30 values, and a basis under 2**27.
"""

import logging
import os
import zlib
from pathlib import Path
from typing import Any

import triton
import triton.language as tl
from triton.language import tensor as Tensor

_SHARED = *sorted(Path(__file__).parents[1].glob("*.py")), Path(__file__).with_name("records.py")
_VERSION = zlib.crc32(b"".join(map(Path.read_bytes, _SHARED)))


def kernel(function: Any) -> Any:
    """A function that Python launches. One compilation serves all sizes and settings."""
    jitted = triton.jit(function, do_not_specialize=["first", "last"])
    if isinstance(jitted, triton.JITFunction):  # and not interpreted
        try:  # Triton's cache goes by the source, and would miss changed constants and records
            jitted._unsafe_update_src(f"{jitted.src}# constants {_VERSION:08x}\n")
        except (AttributeError, TypeError):  # it is private, and nothing public does the same
            if os.environ.get("TRITON_ALWAYS_COMPILE") != "1":
                os.environ["TRITON_ALWAYS_COMPILE"] = "1"
                message = "Triton %s compiles the kernels at every start. An older one caches them."
                logging.getLogger("prost").warning(message, triton.__version__)
    return jitted


@triton.jit
def locate(chunk: int, rows: int, columns: int, CHUNK: tl.constexpr) -> Any:
    """A chunk's items, their rows and columns, and which of them exist.

    Those beyond the end repeat the last, so only stores and sums need the mask.
    """
    index = chunk * CHUNK + tl.arange(0, CHUNK)
    item = tl.minimum(index, rows * columns - 1)
    return item, item // columns, item % columns, index == item


@triton.jit
def clip(x: Tensor, low: float, high: float) -> Tensor:
    return tl.minimum(tl.maximum(x, low), high)


@triton.jit
def nearest(y: Tensor, x: Tensor, rows: int, columns: int) -> Tensor:
    return clip(y, 0, rows - 1) * columns + clip(x, 0, columns - 1)


@triton.jit
def load3(first: Tensor, cells: int) -> Any:
    return tl.load(first), tl.load(first + cells), tl.load(first + cells + cells)


@triton.jit
def load_trace(covariance: Tensor, cells: int) -> Tensor:
    return tl.load(covariance) + tl.load(covariance + 3 * cells) + tl.load(covariance + 5 * cells)


@triton.jit
def between(y: Tensor, x: Tensor, factor: int, rows: int, columns: int) -> Any:
    """The four squares whose centres surround a place, and its way down and across."""
    # Never negative, so that // rounds down
    i, j = (y + factor - factor // 2) // factor, (x + factor - factor // 2) // factor
    above = nearest(i - 1, j - 1, rows, columns), nearest(i - 1, j, rows, columns)
    below = nearest(i, j - 1, rows, columns), nearest(i, j, rows, columns)
    down, across = (y - i * factor + 0.5) / factor + 0.5, (x - j * factor + 0.5) / factor + 0.5
    return above + below, down, across


@triton.jit
def load4(plane: Tensor, corners: tl.tuple) -> Any:
    a, b = tl.load(plane + corners[0]), tl.load(plane + corners[1])
    return a, b, tl.load(plane + corners[2]), tl.load(plane + corners[3])


@triton.jit
def interpolate(corners: tl.tuple, down: Tensor, across: Tensor) -> Tensor:
    left = corners[0] + (corners[2] - corners[0]) * down
    right = corners[1] + (corners[3] - corners[1]) * down
    return left + (right - left) * across
