"""The ``cuda`` backend. A frame's launches are replayed as one graph.

All work goes to the device's current stream, in order. Only fetching the result waits for it.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor
from triton import cdiv

from prost.backends.interface import Array, Grid, Levels, Mirrored, Stages, State, Tuning
from prost.backends.reference.stages import TorchBackend
from prost_kernels import constants as k
from prost_kernels.cuda import learning, network, resample, subspace
from prost_kernels.cuda.records import Buffers, Ends, Scratch, Shape, Sizes
from prost_kernels.network import FINE, HALVINGS, INPUTS, LAYERS, Kind
from prost_kernels.records import Report

CHUNK = 128  # items of a program: one for each of the threads that Triton gives it
DEPTH = 16  # terms that a product of matrices adds at a time
_REPORT_BYTES = 4 * len(Report)
_WHOLE = len(State._fields) + len(Ends._fields) + len(Sizes._fields)
_CAPTURING = threading.Lock()  # PyTorch allows one capture at a time

Launch: TypeAlias = Callable[[], object]


class CudaBackend(TorchBackend):
    """Its arrays are PyTorch's. Under Triton's interpreter, the device is the CPU."""

    name = "cuda"

    def __init__(self, device: str | None) -> None:
        super().__init__(device)
        # A bare "cuda" would mean another GPU in each thread, and equal no tensor's device.
        self.device = torch.empty(0, device=self.device).device

    def stages(self, grid: Grid, rank: int, runs: np.ndarray, views: Mirrored) -> Any:
        return CudaStages(grid, rank, runs, views, self)


class CudaStages(Stages):
    """All scratch is allocated here, so that a frame allocates only what comes and goes with it."""

    def __init__(
        self, grid: Grid, rank: int, runs: np.ndarray, views: Mirrored, backend: CudaBackend
    ) -> None:
        self._backend, self._device = backend, backend.device
        self._gpu = self._device.index if self._device.type == "cuda" else -1
        cells, zeros = grid.cells, partial(torch.zeros, device=self._device)
        sampled = cells * np.arange(3)[:, None, None] + runs[:, None] + np.arange(min(k.RUN, cells))
        nodes = cdiv(grid.rows, k.BLOCK), cdiv(grid.columns, k.BLOCK)
        tiles = cdiv(grid.rows, k.TILE) * cdiv(grid.columns, k.TILE)
        self._sizes = Sizes(
            *grid, grid.rows, grid.columns, cells, *nodes, rank, sampled.size, len(views)
        )
        self._numbers = zeros(_WHOLE + len(Tuning._fields), dtype=torch.int64)
        self._no_hints, inputs = zeros(cells), zeros(1, INPUTS, grid.rows, grid.columns)
        self._layers, table = _lay_out(inputs, views)  # the table has only their addresses
        work = self._work = Scratch(
            numbers=self._numbers,
            tuning=self._numbers[_WHOLE:].view(torch.float32),
            frame=zeros(3, cells),
            nodes=zeros(3 + k.SWEEPS, *nodes),
            sampled=backend.upload(sampled.ravel().astype(np.int32)),
            sample=zeros(rank + k.ILLUMINATION + 3, sampled.size),
            system=zeros(rank + k.ILLUMINATION, rank + k.ILLUMINATION + 1, dtype=torch.float64),
            turn_parts=zeros(cdiv(3 * cells, CHUNK), rank + 2),
            layers=backend.upload(np.array(table, np.int64)),
            tiles=zeros(tiles),
            inputs=inputs,
            outputs=self._layers[-1].target,
            report_parts=zeros(cdiv(cells, CHUNK), len(Report)),
            **{name: zeros(cells) for name in ("distance", "probability", "shadow", "drawn")},
        )

        def over(items: int, kernel: Any, *more: int, chunk: int = CHUNK, times: int = 1) -> Launch:
            programs = cdiv(items, chunk), times
            return partial(kernel[programs], work, chunk, *more, enable_fp_fusion=True)

        convolutions = [
            over(places, network.convolve, DEPTH, first, last, chunk=CHUNK // 4, times=len(views))
            for first, last, places in _groups(grid)
        ]
        pixels = grid.height * grid.width
        self._launches = {
            "shrink": [over(3 * cells, resample.shrink)],
            "track": [
                over(nodes[0] * nodes[1] * k.BLOCK**2, subspace.survey),
                over(1, subspace.fit, DEPTH),
                over(3 * cells, subspace.track),
            ],
            "threshold": [over(cells, learning.threshold)],
            "decide": [
                over(tiles * k.TILE**2, network.describe),
                *convolutions,
                over(cells, network.decide),
            ],
            "learn": [over(cells, learning.learn)],
            "finish": [over(1, subspace.conclude), over(pixels, resample.enlarge)],
        }
        self._replays: dict[tuple[str, ...], Launch] = {}

    @property
    def frame(self) -> Tensor:
        if self._due:  # the model wants it before the other stages
            blank = Tuning(*[0.0] * len(Tuning._fields))
            tuning = blank._replace(low=self._levels.low, span=self._levels.span)
            self._run((), [self._image] * (len(State._fields) + len(Ends._fields)), tuning)
        return self._work.frame

    @property
    def probability(self) -> Tensor:
        return self._work.drawn

    def shrink(self, image: Array, levels: Levels) -> None:
        self._home = image.device if isinstance(image, Tensor) else None
        self._image = self._send(image) if self._home is None else image.to(self._device)
        self._levels, self._due = levels, True

    def segment(
        self, state: State, tuning: Tuning, hints: np.ndarray | None, steps: tuple[str, ...]
    ) -> tuple[Array, list[float]]:
        hinted = self._no_hints if hints is None else self._send(hints.astype(np.float32))
        height, width = self._image.shape[:2]
        # The report and the mask share one buffer, and so one transfer.
        out = torch.empty(_REPORT_BYTES + height * width, dtype=torch.uint8, device=self._device)
        report, mask = out[:_REPORT_BYTES], out[_REPORT_BYTES:].view(height, width)
        self._run((*steps, "finish"), [*state, *Ends(self._image, hinted, report, mask)], tuning)
        if self._home is not None and (self._home == self._device or self._home.type != "cpu"):
            return mask.to(self._home), self._backend.download(report).view(np.float32).tolist()
        figures, pixels = np.split(self._backend.download(out), [_REPORT_BYTES])
        image = pixels.reshape(height, width)
        return torch.from_numpy(image) if self._home else image, figures.view(np.float32).tolist()

    def _run(self, steps: tuple[str, ...], arrays: list[Tensor], tuning: Tuning) -> None:
        """Send the frame's numbers, shrink the image if that is still due, and run the steps."""
        sizes = self._sizes._replace(channels=self._image.shape[2], depth=self._image.itemsize)
        numbers = np.zeros(len(self._numbers), np.int64)
        numbers[:_WHOLE] = *(array.data_ptr() for array in arrays), *sizes
        with np.errstate(over="ignore"):  # a wait may well be infinite
            numbers[_WHOLE:].view(np.float32)[: len(tuning)] = tuning
        self._send(numbers, self._numbers)
        stages, self._due = ("shrink",) * self._due + steps, False
        with torch.cuda.device(self._gpu):  # Triton launches on the thread's current device
            if stages in self._replays:
                self._replays[stages]()
            else:
                self._launch(stages)  # this compiles the kernels, which a capture must not do
                self._replays[stages] = _captured(partial(self._launch, stages))

    def _launch(self, stages: tuple[str, ...]) -> None:
        for name in stages:
            for launch in self._launches[name]:
                launch()

    def _send(self, values: np.ndarray, target: Tensor | None = None) -> Tensor:
        """Upload without waiting. PyTorch reuses pinned memory only once its copy is over."""
        kind = getattr(torch, values.dtype.name)
        staged = torch.empty(values.shape, dtype=kind, pin_memory=self._gpu >= 0)
        staged.numpy()[...] = values
        target = torch.empty_like(staged, device=self._device) if target is None else target
        return target.copy_(staged, non_blocking=True)


def _captured(launch: Launch) -> Launch:
    """The replay of a graph of what ``launch`` launches, or failing that ``launch`` itself."""
    try:
        graph = torch.cuda.CUDAGraph()
        # Not `torch.cuda.graph`, whose wait for the whole device would stall other cameras.
        with _CAPTURING, torch.cuda.stream(torch.cuda.Stream()):
            graph.capture_begin(capture_error_mode="thread_local")
            try:
                launch()
            finally:
                graph.capture_end()
    except RuntimeError as error:
        logging.getLogger("prost").info("Launching without a CUDA graph: %s", error)
        return launch
    return graph.replay


def _lay_out(inputs: Tensor, views: Mirrored) -> tuple[list[Buffers], list[list[int]]]:
    """Each layer's arrays, and its row of the table that `convolve` reads."""
    finer: list[Tensor] = []
    source, layers, table = inputs, [], []
    for layer, halvings, *matrices in zip(LAYERS, HALVINGS, *views, strict=True):
        added = finer.pop() if layer.kind == Kind.UP else source
        rows, columns = added.shape[2:]
        if layer.kind == Kind.DOWN:
            finer.append(source)
            rows, columns = cdiv(rows, 2), cdiv(columns, 2)
        target = inputs.new_zeros(len(views), layer.outputs, rows, columns)
        layers.append(Buffers(inputs.new_tensor(np.stack(matrices)), source, added, target))
        shape = Shape._make([*layer, *source.shape[2:], rows, columns, halvings])
        table.append([*(array.data_ptr() for array in layers[-1]), *shape])
        source = target
    return layers, table


def _groups(grid: Grid) -> Iterator[tuple[int, int, int]]:
    """The first and last layer of each launch, and the places that its programs share out."""
    # The coarse layers share one launch.
    for fine, group in groupby(range(len(LAYERS)), lambda i: i if HALVINGS[i] <= FINE else None):
        numbers = list(group)
        coarser = Grid(grid.rows, grid.columns, 2 ** HALVINGS[numbers[0]])
        yield numbers[0], numbers[-1], 1 if fine is None else coarser.cells
