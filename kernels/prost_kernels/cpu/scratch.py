"""The memory that the kernels work in. It is allocated once, so a frame allocates only its mask."""

import math
from typing import NamedTuple

import numpy as np

from prost_kernels import constants as k
from prost_kernels.cpu.lanes import MARGIN, WIDTH
from prost_kernels.cpu.pairs import STEPS
from prost_kernels.network import FINE, HALVINGS, INPUTS, LAYERS, WEIGHT_STEPS, Kind, Layer
from prost_kernels.records import Report

WIDE = 2 * WIDTH  # a convolution makes two vectors at a time
STRETCH = 512  # values whose part of the basis stays in the first-level cache
BAND = k.TILE // 2  # rows that go through the first layer together, while they are in the cache

Step = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("kind", "inputs", "outputs"),  # counting planes, of pairs but for the last
            *("rows", "columns"),  # of what it makes
            *("source", "target"),  # the places in `Scratch.planes` of their first values
            *("finer", "finer_rows", "finer_columns"),  # what DOWN takes and UP adds to
            *("first_weight", "first_tap", "taps"),
            *("fine", "gate"),  # whether it follows the tiles; its first place in `Scratch.gates`
        )
    ]
)


class Scratch(NamedTuple):
    rows: int
    columns: int
    factor: int
    frame: np.ndarray  # (3, cells)
    open: np.ndarray  # 0 on cells that must not be learned from
    distance: np.ndarray  # these two are only set in active tiles
    surprise: np.ndarray
    probability: np.ndarray  # of an object
    shadow: np.ndarray  # and of a shadow, if the mask shows those
    lines: np.ndarray  # a few rows of pixels
    origins: np.ndarray  # for each column, that of a coarser grid which holds it
    report: np.ndarray
    # The subspace tracker's
    runs: np.ndarray
    sample: np.ndarray  # a row for each unknown, the target, the trust, the weights, and a spare
    system: np.ndarray
    nodes: np.ndarray  # of the field, with a border: weight, weighted gain, and two of the field
    stretch: np.ndarray
    inside: np.ndarray
    # The network's
    squares: np.ndarray  # the activity of each 2x2 cells, with a border
    tiles: np.ndarray  # true where active
    gates: np.ndarray  # a plane of each size: 1 where a layer computes, and 0 on the border
    inputs: np.ndarray  # of one row of cells
    steps: np.ndarray
    taps: np.ndarray  # for each weight of an output, how far its input lies from the first
    weights: np.ndarray  # (views, all)
    planes: np.ndarray
    outputs: np.ndarray  # the last layer's planes; with several views, their mean


def zeros(*shape: int, dtype: type = np.float32) -> np.ndarray:
    """With a margin on both sides, and aligned to a cache line, which NumPy's are not."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + 4 * MARGIN + 128, np.uint8)[64:]
    return buffer[-buffer.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def plane_size(rows: int, columns: int) -> int:
    """A plane of the network has a zero after each row, and zeros above and below."""
    return ((rows + 2) * (columns + 1) + 3 * WIDE) // 16 * 16 | 16  # odd lines spread in the cache


def make_scratch(
    rows: int, columns: int, factor: int, rank: int, runs: np.ndarray, views: list[list[np.ndarray]]
) -> Scratch:
    cells, unknowns = rows * columns, rank + k.ILLUMINATION
    sampled = math.ceil(3 * runs.size * min(k.RUN, cells) / WIDTH) * WIDTH
    steps, taps, size = _lay_out(rows, columns)
    tiles = math.ceil(rows / k.TILE), math.ceil(columns / k.TILE)
    planes, last = zeros(size), steps[-1]
    outputs = zeros(last["outputs"], plane_size(last["rows"], last["columns"]))
    if len(views) == 1:
        outputs = planes[last["target"] :][: outputs.size].reshape(outputs.shape)
    weights = [np.concatenate([*map(_arranged, LAYERS, matrices)]) for matrices in views]
    return Scratch(
        rows=rows,
        columns=columns,
        factor=factor,
        frame=zeros(3, cells),
        **{
            name: zeros(cells) for name in ("open", "distance", "surprise", "probability", "shadow")
        },
        lines=zeros(2, 4 * (columns + WIDTH) * factor + len(Report) * WIDTH),
        origins=zeros(columns, dtype=np.uint32),
        report=zeros(len(Report)),
        runs=runs,
        sample=zeros(unknowns + 4, sampled),
        system=np.zeros((unknowns, unknowns + 1)),
        nodes=zeros(4, math.ceil(rows / k.BLOCK) + 2, math.ceil(columns / k.BLOCK) + 2),
        stretch=zeros(STRETCH),
        inside=zeros(rank),
        squares=zeros(tiles[0] * BAND + 2, tiles[1] * BAND + 2),
        tiles=zeros(*tiles, dtype=np.bool_),
        gates=_gates(steps),
        inputs=zeros(INPUTS, (math.ceil(columns / WIDE) + 1) * WIDE),
        steps=steps,
        taps=taps,
        weights=np.stack(weights),
        planes=planes,
        outputs=outputs,
    )


def _gates(steps: np.ndarray) -> np.ndarray:
    """All open. Layers whose planes have one size share a gate."""
    first = [steps[HALVINGS.index(level)] for level in range(1, max(HALVINGS) + 1)]
    starts = np.cumsum([0, *(plane_size(step["rows"], step["columns"]) for step in first)])
    steps["gate"], gates = starts[np.subtract(HALVINGS, 1)], zeros(starts[-1])
    for start, step in zip(starts, first, strict=False):
        rows, pitch = step["rows"], step["columns"] + 1
        gates[start : start + rows * pitch].reshape(rows, pitch)[:, :-1] = 1
    return gates


def _arranged(layer: Layer, matrix: np.ndarray) -> np.ndarray:
    """Four outputs are computed together, so their pairs for one tap lie side by side."""
    groups, whole = layer.outputs // 4, np.rint(matrix[:, :-1] * WEIGHT_STEPS).astype(np.int16)
    pairs = whole.reshape(groups, 4, -1, 2, layer.side**2).transpose(0, 2, 4, 1, 3).ravel()
    biases = (STEPS * matrix[:, -1]).astype(np.float32)
    return np.hstack([a.view(np.float32).reshape(groups, -1) for a in (pairs, biases)]).ravel()


def _lay_out(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The layers as steps on one array, their taps, and the size of that array."""
    steps: list[tuple[int, ...]] = []
    taps: list[int] = []
    passing: list[int] = []  # what is used once and needs no border shares a place, in the cache
    end = first_weight = 0
    levels = [(0, rows, columns)]  # the last planes of each size

    def allocate(count: int, rows: int, columns: int) -> int:
        nonlocal end
        start, end = end, end + count * plane_size(rows, columns) + 16
        return start + columns + 2

    def borrow(count: int, rows: int, columns: int) -> int:
        passing.append(count * plane_size(rows, columns))
        return -1

    for layer, halvings in zip(LAYERS, HALVINGS, strict=True):
        source, rows, columns = finer = levels.pop()
        inputs, outputs = layer.inputs // 2, layer.outputs // (1 if layer.kind == Kind.LAST else 2)
        if layer.kind == Kind.DOWN:  # each square of 2x2 is first split into four planes
            rows, columns = (rows + 1) // 2, (columns + 1) // 2
            split = rows if steps else BAND
            source = borrow(4 * inputs, split, columns)
            offsets = np.arange(4 * inputs) * plane_size(split, columns)
            levels.append(finer)
        else:
            plane, y, x = np.mgrid[:inputs, -1:2, -1:2].reshape(3, -1)
            offsets = plane * plane_size(rows, columns) + y * (columns + 1) + x
        target = (allocate if layer.kind < Kind.UP else borrow)(outputs, rows, columns)
        if layer.kind == Kind.UP:
            finer = levels[-1]
        else:
            levels.append((target, rows, columns))
        where = first_weight, len(taps), len(offsets), halvings <= FINE, 0
        steps.append((layer.kind, inputs, outputs, rows, columns, source, target, *finer, *where))
        taps.extend(offsets)
        first_weight += layer.outputs * (len(offsets) + 1)
    table = np.array(steps, Step)
    for name in "source", "target":
        table[name][table[name] < 0] = end
    return table, np.array(taps, np.int64), end + max(passing) + 2 * BAND * columns
