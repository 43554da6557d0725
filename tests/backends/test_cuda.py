"""What only the cuda backend promises, with the sizes of program that a GPU gets."""

import contextlib
import logging
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from prost.backends.cpu import CpuBackend
from prost.backends.interface import Grid
from prost.model.background import Model, convert
from prost.settings_files import load_settings, preset_names
from prost_kernels.records import Report
from tests.backends.clutter import assert_agree, clutter, make_stages, outcome, send

TINY = Grid(13, 11, 2)


def run_backwards(interpreter, monkeypatch):
    builder = interpreter.interpreter_builder
    select = builder.set_grid_idx
    monkeypatch.setattr(
        builder, "set_grid_idx", lambda x, y, z: select(builder.grid_dim[0] - 1 - x, y, z)
    )


def check_bounds(interpreter, monkeypatch):
    """Each access must stay within one of the arrays of its frame."""
    from prost.backends.cuda import CudaStages

    builder, run, spans = interpreter.interpreter_builder, CudaStages._run, []

    def noting(stages, steps, arrays, tuning):
        known = [*arrays, *stages._work, *(array for layer in stages._layers for array in layer)]
        spans[:] = [(array.data_ptr(), array.nbytes) for array in known]
        run(stages, steps, arrays, tuning)

    def guard(name, mask):
        access = getattr(builder, name)

        def guarded(*arguments, **options):
            used = arguments[0].data[arguments[mask].data.astype(bool)]
            if used.size:
                low, high = int(used.min()), int(used.max())
                assert any(start <= low and high < start + size for start, size in spans)
            return access(*arguments, **options)

        monkeypatch.setattr(builder, name, guarded)

    monkeypatch.setattr(CudaStages, "_run", noting)
    guard("create_masked_load", 1)
    guard("create_masked_store", 2)


@pytest.mark.parametrize("preset", ["default", "thesis"])
def test_many_programs_agree_with_the_cpu_and_repeat_in_any_order(
    cuda, request, monkeypatch, preset
):
    """A program that read what another writes would give itself away when the order changes."""
    case = clutter(Grid(25, 37, 2), preset, hinted=True, rank=2, mark_shadows=True)
    first = outcome(cuda, case)
    assert_agree(first, outcome(CpuBackend(), case))
    if cuda.device.type == "cpu":
        run_backwards(request.getfixturevalue("interpreter"), monkeypatch)
        check_bounds(request.getfixturevalue("interpreter"), monkeypatch)
    np.testing.assert_equal(outcome(cuda, case), first)


def test_a_large_grid_takes_many_rounds_of_each_loop(cuda, monkeypatch):
    """Here the coarse layers, the nodes and the sums of the programs each fill several chunks."""
    if cuda.device.type == "cpu":
        monkeypatch.setattr("prost.backends.cuda.CHUNK", 64)
        monkeypatch.setattr("prost.backends.cuda.DEPTH", 128)
    case = clutter(Grid(1, 530, 1), rank=5)
    assert_agree(outcome(cuda, case), outcome(CpuBackend(), case))


def test_one_pixel_stays_in_bounds(cuda, interpreter, monkeypatch):
    check_bounds(interpreter, monkeypatch)
    case = clutter(Grid(1, 1, 1), views=2, recode=lambda image: image[..., :1])
    assert_agree(outcome(cuda, case), outcome(CpuBackend(), case))


@pytest.fixture
def gpu(interpreter, monkeypatch):
    """A stand-in for graphs, which like CUDA's replay the arguments of the capture.

    ``events`` lists what the host asks for. With ``idle`` no kernel runs, and ``fault`` names the
    step of a capture that fails.
    """
    gpu = SimpleNamespace(events=[], capturing=None, idle=False, fault=None)
    run = interpreter.InterpretedFunction.run

    def step(name):
        if gpu.fault == name:
            raise RuntimeError("CUDA error: operation not permitted when stream is capturing")

    def launch(kernel, *arguments, **options):
        def call():
            return gpu.idle or run(kernel, *arguments, **options)

        if gpu.capturing is None:
            gpu.events.append("launch")
            call()
        else:
            step("launch")
            gpu.capturing.append(call)

    class Graph:
        def capture_begin(self, capture_error_mode):
            step("begin")
            gpu.events.append("capture")
            self.calls = gpu.capturing = []

        def capture_end(self):
            gpu.capturing = None
            step("end")

        def replay(self):
            gpu.events.append("replay")
            for call in self.calls:
                call()

    monkeypatch.setattr(interpreter.InterpretedFunction, "run", launch)
    monkeypatch.setattr(torch.cuda, "CUDAGraph", Graph)
    monkeypatch.setattr(torch.cuda, "Stream", lambda: None)
    monkeypatch.setattr(torch.cuda, "stream", contextlib.nullcontext)
    return gpu


@pytest.mark.parametrize("preset", preset_names())
@pytest.mark.parametrize("grid", [TINY, Grid(360, 640, 4)], ids=["tiny", "large"])
def test_a_frame_takes_at_most_15_launches(cuda, gpu, preset, grid):
    gpu.idle = True
    outcome(cuda, clutter(grid, preset, hinted=True))
    assert 0 < gpu.events.count("launch") <= 15


def test_one_graph_serves_another_state_image_and_tuning(cuda, large_programs, gpu):
    changes = {"fit_light": False, "mark_shadows": True, "sensitivity": 0.7}
    second = clutter(
        TINY, seed=1, hinted=True, recode=lambda image: image * np.uint16(257), **changes
    )
    first = clutter(TINY)._replace(weights=second.weights)
    stages = make_stages(cuda, first)
    outcome(cuda, first, stages)
    gpu.events.clear()
    assert_agree(outcome(cuda, second, stages), outcome(CpuBackend(), second))
    assert gpu.events == ["replay"]


def test_a_model_captures_each_kind_of_frame_once(cuda, gpu, monkeypatch):
    gpu.idle = True
    monkeypatch.setattr(torch, "empty", torch.zeros)  # no kernel writes the report
    image = clutter(TINY).image
    model = Model(image.shape, load_settings("default", {"scene_changes": False}), cuda)
    for _ in range(2):
        gpu.events.clear()
        for rate in 1, -1, -1, 0, 0.5, 0:
            model.apply(image, rate)
    assert set(gpu.events) == {"replay"}


@pytest.mark.parametrize("fault", ["begin", "launch", "end"])
def test_plain_launches_take_over_if_capture_fails(cuda, large_programs, gpu, caplog, fault):
    case, gpu.fault, gpu.idle = clutter(TINY), fault, True
    stages = make_stages(cuda, case)
    with caplog.at_level(logging.INFO, "prost"):
        outcome(cuda, case, stages)
        gpu.events, gpu.idle = [], False
        assert_agree(outcome(cuda, case, stages), outcome(CpuBackend(), case))
    assert set(gpu.events) == {"launch"} and gpu.capturing is None
    assert caplog.text.count("without a CUDA graph") == 1


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        self.names.add(function.overloadpacket.__name__)
        return function(*arguments, **(options or {}))


@pytest.mark.parametrize("tensor", [False, True], ids=["array", "tensor"])
def test_a_frame_is_uploads_one_replay_and_one_download(cuda, gpu, monkeypatch, tensor):
    case, gpu.idle = clutter(TINY), True
    case = case._replace(image=cuda.upload(case.image)) if tensor else case
    stages, state = make_stages(cuda, case), convert(case.state, cuda.upload)
    send(stages, case, state)
    gpu.events, upload, download = [], stages._send, cuda.download
    monkeypatch.setattr(stages, "_send", lambda *a: gpu.events.append("up") or upload(*a))
    monkeypatch.setattr(cuda, "upload", lambda values: gpu.events.append("up and wait"))
    monkeypatch.setattr(cuda, "download", lambda a: gpu.events.append(a.nbytes) or download(a))
    with Operations() as operations:
        send(stages, case, state)
    size = 4 * len(Report) + (0 if tensor else TINY.height * TINY.width)
    assert gpu.events == ["up"] * (1 if tensor else 2) + ["replay", size]
    # PyTorch only allocates, copies and makes views: it neither computes nor reads a value back.
    assert operations.names <= {"empty", "empty_like", "copy_", "view", "slice", "detach"}


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
def test_4k_frames_on_a_real_graph(cuda, caplog):
    case = clutter(Grid(2160, 3840, 6), views=4)
    stages = make_stages(cuda, case)
    with caplog.at_level(logging.INFO, "prost"):
        first = outcome(cuda, case, stages)
    assert "without a CUDA graph" not in caplog.text
    assert_agree(first, outcome(CpuBackend(), case))
    np.testing.assert_equal(outcome(cuda, case, stages), first)
