"""One frame's inputs, made to be full of close calls, and their way through a backend's stages.

A clean scene gives the same mask with a slightly wrong formula. These do not. The weights are
random, so that every input counts and no test depends on the shipped ones.
"""

import functools
from typing import NamedTuple

import cv2
import numpy as np
import torch

from prost.backends.interface import Grid, State, Tuning
from prost.backends.reference.describe import describe
from prost.backends.reference.geometry import shrink
from prost.backends.reference.network import network
from prost.backends.reference.stages import TorchBackend, in_planes
from prost.model import start
from prost.model.background import convert
from prost.model.images import find_levels
from prost.model.schedule import SceneStatistics, tune
from prost.model.thesis import retuned
from prost.model.weights import mirrored
from prost.settings_files import load_settings
from prost_kernels.constants import SHADED, STALE
from prost_kernels.network import LAYERS, Output

GRID = Grid(110, 149, 3)  # 37x50 cells, cut short on both sides, in blocks that are cut short too


class Case(NamedTuple):
    grid: Grid
    state: State
    image: np.ndarray
    tuning: Tuning
    hints: np.ndarray | None
    views: int
    weights: list[np.ndarray]
    steps: tuple[str, ...]


def clutter(*arguments, **options):
    """Biases are nudged so that no output of the network is within rounding of its threshold."""
    case = _clutter(*arguments, **options)._replace(weights=weights())
    if "decide" not in case.steps:
        return case
    backend = TorchBackend("cpu")
    stages, last = make_stages(backend, case), case.weights[-1].copy()
    outcome(backend, case, stages)
    shadow = stages._outputs[Output.SHADOW]
    for rows, distances in (
        (slice(4), stages._probability.logit()),
        (Output.STALE, stages._outputs[Output.STALE] - STALE),
        (Output.SHADOW, torch.cat([shadow, shadow - SHADED])),
    ):
        near = np.unique([-0.1, 0.1, *distances.flatten().clamp(-0.1, 0.1).tolist()])
        widest = np.diff(near).argmax()
        last[rows, -1] -= near[widest : widest + 2].mean()
    return case._replace(weights=[*case.weights[:-1], last])


def _clutter(
    grid=GRID,
    preset="default",
    seed=0,
    hinted=False,
    rate=0.05,
    age=34,
    recode=None,
    quiet=False,
    **settings,
):
    random, settings = np.random.default_rng(seed), load_settings(preset, settings)
    rows, columns = grid.rows, grid.columns

    def patches(*values, size=3, planes=1):
        coarse = random.choice(values, (planes, rows // size + 1, columns // size + 1))
        return coarse.repeat(size, 1).repeat(size, 2)[:, :rows, :columns].reshape(planes, -1)

    def noise(scale, planes=1):
        return random.normal(0, scale, (planes, grid.cells))

    mean = patches(0.02, *np.linspace(0.2, 0.8, 9), 1.0, size=4, planes=3) + noise(0.02, 3)
    s = start.first_state(mean.astype(np.float32), grid, settings, preset != "thesis")
    rank = len(s.basis)
    s.gradient[:], s.coordinates[:] = noise(0.1, 3), random.normal(0, 0.03, s.coordinates.shape)
    s.turn[:2, :rank], s.turn[2, 0] = random.normal(0, 0.2, (2, rank)), 0.02 * bool(rank)
    s.field[:], s.free[:] = patches(-0.05, 0, 0.05, size=9), patches(0, 0.4, 1, 1)
    draws = np.stack([noise(0.02, 3) + noise(0.02) for _ in range(4)]) * patches(0.1, 1, 3)
    s.covariance[:] = np.einsum("nic,njc->ijc", draws, draws)[np.triu_indices(3)] / 4
    s.unrest[:], s.probability[:] = patches(1e-4, 0.003, 0.02, 0.08), random.random(grid.cells)
    s.still[:], s.confirmed[:] = patches(0, 1, 3, 7, 7, 7), patches(0, 30, 99.9, 100)
    s.held[:] = patches(0, 0.05, 9, 16, 19.5, size=2)
    s.detail[:] = random.integers(-20, 20, s.detail.shape)

    light = np.linspace(0.85, 1.1, grid.cells) * np.array([[1.05], [1], [0.9]])
    objects = patches(*[0] * 12, -0.3, 0.08, 0.3, planes=3)
    s.recent[:] = objects * patches(1, 1, 0.6, 0) + noise(0.005, 3)
    cells = (mean * light + objects + noise(0.01, 3)).T.reshape(rows, columns, 3)
    pixels = cells.repeat(grid.factor, 0).repeat(grid.factor, 1)[: grid.height, : grid.width]
    pixels = cv2.blur(pixels, (2, 2)) + random.normal(0, 0.02, pixels.shape)
    image = (255 * pixels).clip(0, 255).astype(np.uint8)
    image = np.ascontiguousarray(recode(image)) if recode else image

    levels, statistics = find_levels(image), SceneStatistics(0.45, 0.11, 0.01)
    tuning = tune(settings, grid, levels, statistics, age, rate, 0.05)._replace(
        hold=20.0, patience=10.0
    )
    tuning = retuned(tuning, settings, grid, age, rate) if preset == "thesis" else tuning
    tuning = Tuning(*map(float, tuning._replace(detail_row=1, detail_every=3)))
    if quiet:  # so high a floor leaves only islands of active tiles
        s.probability[random.random(grid.cells) > 0.006] /= 2
        tuning = tuning._replace(floor=0.13)
    hints = patches(0, 0, 0, 0, 1, 4, size=5)[0].astype(np.int32) if hinted else None
    steps = ("threshold",) if preset == "thesis" else ("decide", "learn")[: 1 + bool(rate)]
    return Case(grid, s, image, tuning, hints, settings.views, [], steps)


@functools.cache
def weights():
    """The last layer is scaled so that each output falls on both sides of its thresholds."""
    random, case = np.random.default_rng(0), _clutter()
    matrices = [random.normal(0, (2 / layer.shape[1]) ** 0.5, layer.shape) for layer in LAYERS]
    matrices = [torch.tensor(matrix).float() for matrix in matrices]
    matrices[0] *= 2  # so that some planes reach their limit
    frame = shrink(torch.tensor(case.image).permute(2, 0, 1) / 255, GRID.factor)
    inputs = describe(frame, in_planes(convert(case.state, torch.tensor), GRID), case.tuning)
    outputs = network(inputs[None], torch.ones_like(inputs[None, :1]), matrices)[0].flatten(1)
    matrices[-1][:, -1] -= outputs.mean(1)
    matrices[-1] *= 1.5 / outputs.std(1, keepdim=True)
    matrices[-1][[Output.GUARD, Output.SHADOW], -1] -= torch.tensor([0.7, 1.5])  # more cells learn
    return [matrix.numpy() for matrix in matrices]


def make_stages(backend, case):
    rank = len(case.state.basis)
    runs = start.choose_runs(case.grid, rank, 0)
    return backend.stages(case.grid, rank, runs, mirrored(case.weights, case.views))


def send(stages, case, state):
    """The mask and the report of the case's frame, for a state that is on the backend."""
    stages.shrink(case.image, find_levels(case.image))
    return stages.segment(state, case.tuning, case.hints, ("track", *case.steps))


def outcome(backend, case, stages=None):
    stages, state = stages or make_stages(backend, case), convert(case.state, backend.upload)
    mask, report = send(stages, case, state)
    arrays = {"frame": stages.frame, **state._asdict()}
    found = {name: backend.download(array).copy() for name, array in arrays.items()}
    found["learned"] = found["mean"] - case.state.mean  # small beside the mean itself
    return found | {"mask": mask, "report": np.array(report)}


def assert_agree(found, expected, tipped=0.002):
    """A comparison that rounding tips may change a few cells of a plane, but nothing else."""
    for name, values in expected.items():
        other = found[name]
        assert (other.shape, other.dtype) == (values.shape, values.dtype), name
        size = np.abs(values.astype(float))
        allowed = 1e-3 * (size + size.sum() / max(size.size, 1)) + 1e-7
        # The detail is rounded from numbers that often end in a half, and the gradient magnifies.
        allowed += {"detail": 1, "report": 1e-4, "gradient": 1e-4, "learned": 1e-5}.get(name, 0)
        close = np.abs(other.astype(float) - values) <= allowed
        assert (~close).sum() <= tipped * close.size, name
