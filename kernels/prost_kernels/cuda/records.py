"""What the kernels are given.

A CUDA graph fixes the arguments of its launches. So all that can change between frames, even the
address of an array, is in one buffer on the device, which `unpack` turns into records.
"""

from typing import NamedTuple

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from prost_kernels.records import Array, State, Tuning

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
    tiles: Array  # 1 for each that is active
    inputs: Array
    outputs: Array  # of each view
    distance: Array
    probability: Array
    shadow: Array
    drawn: Array  # the probability, with the shadows if they count as objects
    report_parts: Array  # a row of sums from each program of `decide`


class Buffers(NamedTuple):
    """A layer's arrays, each with the views first. The network's inputs serve all views."""

    weights: Array
    source: Array
    finer: Array  # what an UP layer adds to
    target: Array


class Shape(NamedTuple):
    kind: int
    inputs: int
    outputs: int
    source_rows: int
    source_columns: int
    target_rows: int
    target_columns: int
    halvings: int


@triton.jit
def _fields(first: Tensor, COUNT: tl.constexpr, TYPE: tl.constexpr) -> tl.tuple:
    """Scalars for a record. The compiler drops those that a kernel does not use."""
    values = ()  # type: tl.tuple
    for i in tl.static_range(COUNT):
        values += (tl.load(first + i).to(TYPE),)
    return values


@triton.jit
def unpack(work: Scratch) -> tuple[State, Ends, Sizes, Tuning]:
    """Kernels call these ``s``, ``ends``, ``n`` and ``t``. Every address is one of floats."""
    ends = work.numbers + len(State._fields)
    return (
        State(*_fields(work.numbers, len(State._fields), FLOATS)),
        Ends(*_fields(ends, len(Ends._fields), FLOATS)),
        Sizes(*_fields(ends + len(Ends._fields), len(Sizes._fields), tl.int32)),
        Tuning(*_fields(work.tuning, len(Tuning._fields), tl.float32)),
    )


@triton.jit
def unpack_layer(work: Scratch, number: int) -> tuple[Buffers, Shape]:
    first = work.layers + number * (len(Buffers._fields) + len(Shape._fields))
    return (
        Buffers(*_fields(first, len(Buffers._fields), FLOATS)),
        Shape(*_fields(first + len(Buffers._fields), len(Shape._fields), tl.int32)),
    )
