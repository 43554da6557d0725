"""The Numba kernels against the mathematics, and what makes them fast."""

import os
import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pytest

import prost
from prost.backends.cpu import CpuBackend
from prost.backends.interface import Grid, Levels
from prost.lowrank.grassmann import orthonormalise, principal_angles, project, rank_one_geodesic
from prost.lowrank.loss import loss
from prost.model import start
from prost.model.background import convert
from prost.model.schedule import SceneStatistics, tune
from prost.model.thesis import retuned
from prost.model.weights import mirrored, shipped_weights
from prost.settings_files import load_settings
from prost_kernels.cpu import jit, lanes, learning, network, resample, subspace
from prost_kernels.cpu.frame import run
from tests.scenes import walking

P, MU, RANK, CELLS = 0.25, 0.01, 3, 900
KERNELS = resample.shrink, subspace.track, network.decide, learning.learn, resample.enlarge, run


class Tracker:
    """The tracker alone, with given coordinates and no gate."""

    def __init__(self, seed=0):
        random, grid, backend = np.random.default_rng(seed), Grid(30, 30, 1), CpuBackend()
        runs = start.choose_runs(grid, RANK, 0)
        self.stages = backend.stages(grid, RANK, runs, mirrored(shipped_weights(), 1))
        self.state = state = convert(start.blank_state(grid, RANK), backend.upload)
        self.frame, self.mean, self.free = self.stages.frame, state.mean, state.free
        self.coordinates, self.gradient = state.coordinates, state.gradient
        self.frame[:], self.mean[:] = 0.5 + 0.1 * random.standard_normal((2, 3, CELLS))
        rows = orthonormalise(random.standard_normal((RANK, 3 * CELLS), np.float32))
        state.basis[:] = rows.reshape(RANK, 3, CELLS)
        self.free[:] = random.random(CELLS) > 0.2
        self.coordinates[:RANK] = 1, -2, 0.5
        settings = load_settings("thesis", {"p": P, "mu": MU, "foreground_weight": 0.01})
        usual = tune(settings, grid, Levels(0.0, 1.0, 0.0, 1.0), SceneStatistics(), 1, -1, None)
        self.tuning = retuned(usual, settings, grid, 1, -1)

    @property
    def rows(self):
        return self.state.basis.reshape(RANK, -1).astype(float)

    def track(self, step=1e-30):  # at 0, the basis would rest
        tuning = self.tuning._replace(step=step, fit_steps=0.0)
        jit.entry(subspace.track)(self.state, self.stages.work, tuning)

    def loss(self, rows):
        residual = (self.frame - self.mean).ravel() - self.coordinates[:RANK] @ rows
        return loss(residual, P, MU, np.tile(np.maximum(self.free, 0.01), 3))


def test_the_gradient_matches_finite_differences():
    tracker = Tracker()
    tracker.track()
    direction = np.random.default_rng(1).standard_normal((RANK, 3 * CELLS))
    ahead, behind = (tracker.loss(tracker.rows + h * direction) for h in (1e-6, -1e-6))
    slope = -tracker.coordinates[:RANK] @ direction @ tracker.gradient.ravel()
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-3)


def test_the_deferred_step_is_the_rank_one_geodesic():
    tracker = Tracker()
    before, coordinates = tracker.rows, tracker.coordinates[:RANK].astype(float)
    tracker.track(1e-3)
    direction = project(before, tracker.gradient.ravel().astype(float))
    tracker.track(0.0)
    np.testing.assert_array_equal(tracker.rows, before)
    tracker.track()
    after = tracker.rows
    np.testing.assert_allclose(
        after, rank_one_geodesic(before, direction, coordinates, 1e-3), atol=1e-6
    )
    np.testing.assert_allclose(after @ after.T, np.eye(RANK), atol=1e-5)
    angle = 1e-3 * np.linalg.norm(direction) * np.linalg.norm(coordinates)
    np.testing.assert_allclose(principal_angles(before, after), [0, 0, angle], atol=1e-4)


@pytest.mark.parametrize("step", [1e-4, 1.0])
def test_a_step_lowers_the_loss_however_long_it_is_asked_to_be(step):
    tracker = Tracker()
    before = tracker.loss(tracker.rows)
    tracker.track(step)
    tracker.track()
    assert tracker.loss(tracker.rows) < before


@numba.njit
def elementary(values, out):
    x = lanes.load(values, 0)
    lanes.store(out, 0, lanes.log(x), 8)
    lanes.store(out, 8, lanes.power(x, -0.8), 8)
    lanes.store(out, 16, lanes.power(x, -0.875), 5)


def test_log_and_power_are_accurate_and_a_short_store_spares_the_rest():
    values, out = np.ones(lanes.WIDTH, np.float32), np.zeros((4, 8), np.float32)
    for x in np.geomspace(1e-30, 1e30, 496, dtype=np.float32).reshape(-1, 8):
        values[:8] = x
        elementary(values, out)
        x = x.astype(float)
        np.testing.assert_allclose(out[0], np.log(x), atol=3e-5)
        np.testing.assert_allclose(out[1], x**-0.8, rtol=5e-5)
        np.testing.assert_allclose(out[2], x**-0.875 * (np.arange(8) < 5), rtol=5e-5)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.__name__)
def test_kernels_release_the_gil(kernel):
    assert kernel.targetoptions["nogil"]


@pytest.mark.parametrize("preset", ["accurate", "thesis"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (9, 17), (33, 47), (113, 149)])
def test_no_kernel_writes_or_is_swayed_beyond_its_arrays(monkeypatch, shape, preset):
    """Lanes run past the end of an array. Whatever lies there must stay, and change nothing."""

    def masks(filler):
        margins = []

        def fenced(*size, dtype=np.float32):
            whole = np.full(int(np.prod(size)) + 400, filler, dtype)
            margins.extend([whole[:200], whole[-200:]])
            whole[200:-200] = 0
            return whole[200:-200].reshape(size)

        monkeypatch.setattr("prost_kernels.cpu.scratch.zeros", fenced)
        monkeypatch.setattr("prost.backends.cpu.zeros", fenced)
        subtractor = prost.BackgroundSubtractor(preset, "cpu", working_pixels=2000)
        frames = [frame[50:, 10:][: shape[0], : shape[1]] for frame in walking(20)]
        found = [subtractor.apply(frame) for frame in frames]
        assert all((margin == margin.dtype.type(filler)).all() for margin in margins)
        return [*found, subtractor.getBackgroundImage()]

    np.testing.assert_equal(masks(0), masks(77))


def test_a_settled_frame_is_one_compiled_call(monkeypatch):
    frames, subtractor, calls = walking(30), prost.BackgroundSubtractor(backend="cpu"), []
    for frame in frames[:-1]:
        subtractor.apply(frame)
    monkeypatch.setattr("prost.backends.cpu.entry", lambda *k: calls.append(k[0]) or jit.entry(*k))
    assert subtractor.apply(frames[-1]).any()
    assert calls == [run]


def test_a_frame_allocates_only_its_mask():
    frames = walking(70)
    subtractor = prost.BackgroundSubtractor(backend="cpu", ghost_frames=1000)  # sought with NumPy
    for frame in frames[:60]:
        subtractor.apply(frame)
    tracemalloc.start()
    for frame in frames[60:]:
        subtractor.apply(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames[0][..., 0].nbytes + 10_000


def test_compiling_is_announced_once_and_cached(tmp_path):
    program = (
        "import logging, numpy; logging.basicConfig(level='INFO')\n"
        "from prost_kernels.cpu import resample, scratch\n"
        "weights = [numpy.zeros(layer.shape) for layer in scratch.LAYERS]\n"
        "work = scratch.make_scratch(2, 2, 1, 0, numpy.zeros(1, 'i4'), [weights])\n"
        "resample.shrink(numpy.zeros((2, 2, 3), 'u1'), work, 0.0, 1.0)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", program], env=environment, capture_output=True, check=True
        ).stderr
        for _ in range(2)
    )
    assert first.count(b"Compiling") == 1
    assert second == b""


def test_a_kernel_runs_where_no_cache_can_be_written():
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # has no file, so Numba finds no cache folder
    assert jit.kernel(scope["double"])(21) == 42


def test_nothing_is_compiled_after_the_warm_up():
    def compiled():
        modules = learning, network, resample, subspace
        kernels = [value for module in modules for value in vars(module).values()]
        return sum(len(kernel.signatures) for kernel in kernels if hasattr(kernel, "signatures"))

    subtractor = prost.BackgroundSubtractor(backend="cpu")
    subtractor.warm_up()
    before, frames = compiled(), walking(60)
    for time in range(520):
        subtractor.apply(frames[time % 60], learningRate={100: 0, 101: 0.5, 102: 1}.get(time, -1))
    assert compiled() == before


@pytest.mark.parametrize("factor", [2, 256, 257])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_large_cells_of_white_do_not_overflow(factor, dtype):
    grid, white = Grid(2 * factor, 40 * factor, factor), float(np.iinfo(dtype).max)
    runs = start.choose_runs(grid, 0, 0)
    stages = CpuBackend().stages(grid, 0, runs, mirrored(shipped_weights(), 1))
    stages.shrink(np.full((grid.height, grid.width, 1), white, dtype), Levels(0.0, white, 0.0, 1.0))
    np.testing.assert_allclose(stages.frame, 1, rtol=1e-4)
