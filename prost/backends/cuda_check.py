"""A trial of the GPU against the CPU, on made-up frames and weights that go through every stage."""

import logging

import numpy as np

from prost.backends.cpu import CpuBackend
from prost.backends.interface import Backend, Grid, Levels, State, Tuning, state_shapes
from prost_kernels.constants import RUN, SHADOW
from prost_kernels.network import LAYERS

_GRID, _RANK, _LEVELS = Grid(119, 143, 3), 4, Levels(0.0, 255.0, 0.0, 1.0)
_TOLERANCE = 0.01  # of an array's mean size; rounding may tip a cell on an outline
_TUNING = Tuning(*[1.0] * len(Tuning._fields))._replace(
    **_LEVELS._asdict(), brightness=0.5, p=0.25, mu=0.01, least_variance=1e-3, step=5e-3,
    floor=0.03, bias=0.0, shadow=SHADOW, rate=0.1, unrest_rate=0.1, hold=100.0, detail_row=0.0,
)  # fmt: skip


def disagreement(backend: Backend) -> str | None:
    """None if ``backend`` computes what the CPU does, or else what differs."""
    logging.getLogger("prost").info("Trying the GPU. The first run compiles its kernels.")
    found, expected = _trial(backend), _trial(CpuBackend())
    for name, values in expected.items():
        if not np.abs(found[name] - values).mean() <= _TOLERANCE * np.abs(values).mean():
            return f"in a trial run, its {name} differed from the CPU's"
    return None


def _trial(backend: Backend) -> dict[str, np.ndarray]:
    grid, random = _GRID, np.random.default_rng(0)
    shapes = state_shapes(grid, _RANK)
    arrays = {name: random.uniform(0, 0.01, shape) for name, shape in shapes.items()}
    arrays["mean"], arrays["free"] = random.uniform(0.3, 0.7, shapes["mean"]), 1 - arrays["free"]
    arrays["turn"][2, 1:] = 0  # as in every model
    types = {name: np.int8 if name == "detail" else np.float32 for name in arrays}
    state = State(**{name: backend.upload(arrays[name].astype(types[name])) for name in arrays})
    weights = [random.normal(0, (2 / layer.shape[1]) ** 0.5, layer.shape) for layer in LAYERS]
    runs = np.arange(0, grid.cells, 2 * RUN, dtype=np.int32)
    stages = backend.stages(grid, _RANK, runs, [[matrix.astype(np.float32) for matrix in weights]])
    scene = arrays["mean"].T.reshape(grid.rows, grid.columns, 3).repeat(3, 0).repeat(3, 1)
    for left in 30, 50:  # the second frame replays the graph of the first
        image = random.normal(240 * scene[: grid.height, : grid.width], 4).astype(np.uint8)
        image[30:70, left : left + 40] = 20, 20, 230
        stages.shrink(image, _LEVELS)
        mask, report = stages.segment(state, _TUNING, None, ("track", "decide", "learn"))
    results = {"mask": mask, "report": report, **State(*map(backend.download, state))._asdict()}
    return {name: np.array(values, np.float32) for name, values in results.items()}
