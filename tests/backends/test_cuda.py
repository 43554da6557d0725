"""What only the cuda backend promises, with the sizes of program that a GPU gets."""

import numpy as np
import pytest
import torch
from prost.backends.reference.planes import blob_sums
from torch.utils._python_dispatch import TorchDispatchMode

from prost.backends.cpu import CpuBackend
from prost.backends.interface import Grid
from prost.config import load_settings
from prost.model.background import Model, convert
from prost.model.start import choose_sample
from prost_kernels.constants import Report
from tests import scenes

SHAPE = 35, 37  # just large enough for the search for a shift


def hand_over(backend, shape=SHAPE, preset="default"):
    """A model that has learned on the CPU, its twin on ``backend``, and the next frame."""
    backdrop = scenes.texture(0, *shape)

    def scene(time):
        picture = scenes.painted(backdrop, scenes.box(3, 2, 9, 8, shape) & (time > 8))
        return scenes.shifted(picture, *[2, -1] * np.array(time == 14)), None

    *frames, last = (frame for frame, _ in scenes.shoot(scene, 15))
    settings = load_settings(preset, {"batch_frames": 0, "rank": 2, "ghost_frames": 2})
    cpu, twin = (Model(last.shape, settings, b) for b in (CpuBackend(), backend))
    for frame in frames:
        cpu.apply(frame, -1)
    twin.state = convert(cpu.state, backend.upload)
    twin.age, twin.kind, twin.levels = cpu.age, cpu.kind, cpu.levels
    twin.look = type(cpu.look)(**vars(cpu.look))
    return cpu, twin, last


def outcome(model, frame):
    mask, _ = model.apply(frame, -1)
    return {"mask": mask, **vars(convert(model.state, model.backend.download))}


def run_backwards(interpreter, monkeypatch):
    builder = interpreter.interpreter_builder
    select = builder.set_grid_idx
    monkeypatch.setattr(
        builder, "set_grid_idx", lambda x, y, z: select(builder.grid_dim[0] - 1 - x, y, z)
    )


def check_bounds(interpreter, monkeypatch):
    """Each access must stay within one of the arrays that its launch was given."""
    from prost.backends.cuda import CudaStages

    builder, launch, spans = interpreter.interpreter_builder, CudaStages._launch, []

    def noting(stages, kernel, programs, *arguments, **constants):
        spans[:] = [(a.data_ptr(), a.nbytes) for a in arguments if isinstance(a, torch.Tensor)]
        launch(stages, kernel, programs, *arguments, **constants)

    def guard(name, pointers, mask):
        access = getattr(builder, name)

        def guarded(*arguments, **options):
            used = arguments[pointers].data[arguments[mask].data.astype(bool)]
            if used.size:
                low, high = int(used.min()), int(used.max())
                assert any(start <= low and high < start + size for start, size in spans)
            return access(*arguments, **options)

        monkeypatch.setattr(builder, name, guarded)

    monkeypatch.setattr(CudaStages, "_launch", noting)
    guard("create_masked_load", 0, 1)
    guard("create_masked_store", 0, 2)
    guard("create_atomic_rmw", 1, 3)


def test_many_programs_agree_with_the_cpu_and_repeat_in_any_order(cuda, request, monkeypatch):
    """A program that read what another writes would give itself away when the order changes."""
    cpu, twin, frame = hand_over(cuda)
    expected, first = outcome(cpu, frame), outcome(twin, frame)
    assert cpu.watch.last_shift == [-1, 2] and expected["mask"].any()
    for name, values in expected.items():
        np.testing.assert_allclose(first[name], values, atol=2e-3 * values.max(), err_msg=name)
    if cuda.device.type == "cpu":
        run_backwards(request.getfixturevalue("interpreter"), monkeypatch)
        check_bounds(request.getfixturevalue("interpreter"), monkeypatch)
    np.testing.assert_equal(outcome(*hand_over(cuda)[1:]), first)


@pytest.mark.parametrize(("shape", "preset"), [((1, 1), "default"), ((13, 11), "thesis")])
def test_small_frames_stay_in_bounds(cuda, interpreter, monkeypatch, shape, preset):
    check_bounds(interpreter, monkeypatch)
    cpu, twin, frame = hand_over(cuda, shape, preset)
    assert (outcome(twin, frame)["mask"] == outcome(cpu, frame)["mask"]).all()


def snake(rows, columns):
    """One blob, whose parts are joined at alternate ends."""
    member = np.zeros((rows, columns), bool)
    member[:, ::2] = member[0, 1::4] = member[-1, 3::4] = True
    return member


@pytest.mark.parametrize(
    "member",
    [snake(14, 31), np.random.default_rng(0).random((25, 31)) < 0.6, np.ones((2, 300), bool)],
    ids=["snake", "noise", "full"],
)
def test_blob_sums(cuda, member):
    grid = Grid(*member.shape, 1)
    values = np.random.default_rng(1).integers(-9999, 9999, member.shape).astype(np.float32) / 64
    stages = cuda.stages(grid, 0, choose_sample(grid, 0, 0))
    stages._blob_sums(cuda.upload(member.astype(np.float32)), cuda.upload(values))
    roots, sums = cuda.download(stages._blobs), cuda.download(stages._sums)[0] / 4096
    expected = blob_sums(torch.from_numpy(member), torch.from_numpy(values)).numpy()
    np.testing.assert_array_equal(np.where(roots >= 0, sums[roots], 0), expected.ravel())


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        self.names.add(function.overloadpacket.__name__)
        return function(*arguments, **(options or {}))


@pytest.mark.parametrize("tensor", [False, True], ids=["array", "tensor"])
def test_one_transfer_each_way_and_only_launches_between(cuda, monkeypatch, tensor):
    _, model, frame = hand_over(cuda)
    image = cuda.upload(frame) if tensor else frame
    events, send = [], model.stages._send

    def download(array):
        events.append(("down", array.nbytes))
        return np.zeros(array.shape, str(array.dtype).removeprefix("torch."))

    monkeypatch.setattr(model.stages, "_launch", lambda *_, **__: events.append("launch"))
    monkeypatch.setattr(model.stages, "_send", lambda i: events.append("up") or send(i))
    monkeypatch.setattr(cuda, "upload", lambda values: events.append("up"))
    monkeypatch.setattr(cuda, "download", download)
    with Operations() as operations:
        model.apply(image, -1)
    size = 4 * len(Report) + (0 if tensor else frame[..., 0].size)
    assert events == ["up"] * (not tensor) + ["launch"] * events.count("launch") + [("down", size)]
    # PyTorch only allocates and makes views: it neither computes nor reads a value back.
    allowed = {"empty", "view", "slice", "unbind", "detach"}
    assert operations.names <= allowed | ({"_to_copy"} if not tensor else set())


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
def test_4k_frames(cuda):
    cpu, twin, frame = hand_over(cuda, (2160, 3840))
    np.testing.assert_allclose(outcome(twin, frame)["mean"], outcome(cpu, frame)["mean"], atol=1e-3)
