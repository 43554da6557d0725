"""How the kernels are compiled, and what they all use. A plane is flat.

A CUDA graph fixes the arguments of its launches. So all that can change between frames, even the
address of an array, is in one buffer on the device, which `unpack` turns into records.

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
from typing import Any, NamedTuple

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from prost_kernels.records import Array, State, Tuning

_VERSION = zlib.crc32(
    b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].glob("*.py"))))
)
FLOATS = tl.constexpr(tl.pointer_type(tl.float32))


class Sizes(NamedTuple):
    height: int
    width: int
    factor: int
    rows: int
    columns: int
    cells: int
    node_rows: int
    node_columns: int
    rank: int
    samples: int  # values that the coordinates are fitted on
    views: int
    channels: int = 0  # of the image
    depth: int = 0  # bytes of each of its values


class Ends(NamedTuple):
    """The arrays that come and go with a frame."""

    image: Array
    hints: Array
    report: Array
    mask: Array


class Scratch(NamedTuple):
    """The fixed buffers of one model."""

    numbers: Array  # int64: the addresses of `State` and `Ends`, then `Sizes`
    tuning: Array
    frame: Array
    nodes: Array  # planes of weight, pull, and the field before the first sweep and after each
    sampled: Array  # int32: places in the frame's three planes
    sample: Array  # rows of trust, weight, each unknown's direction, and the target
    system: Array  # float64: a row for each unknown, with the right-hand side at its end
    turn_parts: Array  # a row of sums from each program of `track`
    layers: Array  # int64: `Buffers` and `Shape` of each
    inputs: Array
    outputs: Array  # of each view
    distance: Array
    chance: Array
    shadow: Array
    drawn: Array  # the chance, with the shadows if they count as objects
    report_parts: Array  # a row of sums from each program of `decide`


def kernel(function: Any) -> Any:
    """A function that Python launches. One compilation serves all sizes and settings."""
    jitted = triton.jit(function, do_not_specialize=["first", "last"])
    if isinstance(jitted, triton.JITFunction):  # and not interpreted
        try:  # Triton's cache goes by the source, and would miss a change of the constants
            jitted._unsafe_update_src(f"{jitted.src}# constants {_VERSION:08x}\n")
        except (AttributeError, TypeError):  # it is private, and nothing public does the same
            if os.environ.get("TRITON_ALWAYS_COMPILE") != "1":
                os.environ["TRITON_ALWAYS_COMPILE"] = "1"
                message = "Triton %s compiles the kernels at every start. An older one caches them."
                logging.getLogger("prost").warning(message, triton.__version__)
    return jitted


@triton.jit
def fields(first: Tensor, COUNT: tl.constexpr, TYPE: tl.constexpr) -> Any:
    """Scalars for a record. The compiler drops those that a kernel does not use."""
    values = ()  # type: Any
    for i in tl.static_range(COUNT):
        values += (tl.load(first + i).to(TYPE),)
    return values


@triton.jit
def unpack(work: Scratch) -> tuple[State, Ends, Sizes, Tuning]:
    """Kernels call these ``s``, ``ends``, ``n`` and ``t``. Every address is one of floats."""
    ends = work.numbers + len(State._fields)
    return (
        State(*fields(work.numbers, len(State._fields), FLOATS)),
        Ends(*fields(ends, len(Ends._fields), FLOATS)),
        Sizes(*fields(ends + len(Ends._fields), len(Sizes._fields), tl.int32)),
        Tuning(*fields(work.tuning, len(Tuning._fields), tl.float32)),
    )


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
def between(y: Tensor, x: Tensor, factor: int, rows: int, columns: int) -> Any:
    """The four squares whose centres surround a place, and its way down and across."""
    # Never negative, so that // rounds down
    i, j = (y + factor - factor // 2) // factor, (x + factor - factor // 2) // factor
    above = nearest(i - 1, j - 1, rows, columns), nearest(i - 1, j, rows, columns)
    below = nearest(i, j - 1, rows, columns), nearest(i, j, rows, columns)
    down, across = (y - i * factor + 0.5) / factor + 0.5, (x - j * factor + 0.5) / factor + 0.5
    return above + below, down, across


@triton.jit
def interpolate(plane: Tensor, corners: tl.tuple, down: Tensor, across: Tensor) -> Tensor:
    left, right = tl.load(plane + corners[0]), tl.load(plane + corners[1])
    left += (tl.load(plane + corners[2]) - left) * down
    right += (tl.load(plane + corners[3]) - right) * down
    return left + (right - left) * across
