"""Every backend computes what the cpu backend does, to rounding.

First the stages, on cluttered states; then whole models with the shipped weights, whose masks are
only compared.
"""

import numpy as np
import pytest
import torch

from prost import BackgroundSubtractor, backends, subtractor
from prost.backends.cpu import CpuBackend
from prost.backends.interface import Grid
from prost.model.background import ORTHONORMALISE_EVERY, convert
from prost_kernels.constants import CLIPPED, SHADOW
from tests import scenes
from tests.backends.clutter import GRID, assert_agree, clutter, make_stages, outcome

CASES = {
    "default": {},
    "hints": {"hinted": True, "seed": 1},
    "marked shadows": {"mark_shadows": True, "sensitivity": 0.3, "seed": 2},
    "shadows as objects": {"ignore_shadows": False, "sensitivity": 0.7, "seed": 3},
    "blunt outlines": {"sharp_edges": False, "mark_shadows": True},
    "four views": {"views": 4},
    "frozen": {"rate": 0},
    "between two updates": {"age": 152, "rate": -1},
    "quiet tiles": {"quiet": True, "hinted": True, "mark_shadows": True},
    "quiet tiles at rest": {"quiet": True, "age": 152, "rate": -1, "views": 2, "seed": 4},
    "keen thesis": {"preset": "thesis", "sensitivity": 0.8},
    "thesis": {"preset": "thesis", "hinted": True},
    "frozen thesis": {"preset": "thesis", "rate": 0, "rank": 3},
    "no unknowns": {"rank": 0, "fit_light": False},
    "light alone": {"rank": 0},
    "rank 1": {"rank": 1, "fit_light": False, "p": 1},
    "rank 64": {"rank": 64, "grid": Grid(66, 70, 2)},
    "cells of 1x1": {"grid": Grid(32, 48, 1), "mark_shadows": True},
    "cells of 11x11": {"grid": Grid(113, 149, 11)},
    "grey": {"recode": lambda image: image[..., 1:2]},
    "narrow uint16": {"recode": lambda image: 40000 + 2 * image.astype(np.uint16)},
    "float32 with alpha": {
        "recode": lambda image: np.float32(np.dstack([image / 255, image[..., 0] * np.nan]))
    },
    **{f"{h}x{w}": {"grid": Grid(h, w, 1)} for h, w in ((1, 1), (1, 40), (40, 1), (2, 3))},
}


@pytest.mark.parametrize("name", CASES)
def test_stages(other, name):
    case = clutter(**CASES[name])
    assert_agree(outcome(other, case), outcome(CpuBackend(), case))


def test_the_clutter_takes_every_branch():
    case = clutter(mark_shadows=True)
    before, after = case.state, outcome(CpuBackend(), case)
    blunt = outcome(CpuBackend(), case._replace(tuning=case.tuning._replace(snap=0.0)))
    masked, taken = after["probability"] > 0.5, after["confirmed"] < before.confirmed
    branches = {
        "objects": masked,
        "background": ~masked,
        "shadows": after["mask"] == SHADOW,
        "snapped pixels": after["mask"] != blunt["mask"],
        "renewed detail": after["detail"] != before.detail,
        "clipped": (before.mean > 1 - CLIPPED) & (after["background"] == 1),
        "half trusted": (after["free"] > 0) & (after["free"] < 1),
        "still": after["still"] > before.still,
        "ghosts": taken & (before.held < 10),
        "held too long": taken & (before.still == 0),
        "fading": (after["held"] > 0) & (after["held"] < before.held),
        "restless in the mask": (after["unrest"] > 1.1 * before.unrest) & (after["free"] == 0),
        "calmer": after["unrest"] < before.unrest,
        "capped spread": after["covariance"][0] < before.covariance[0] / 2,
    }
    assert {name: found.sum() for name, found in branches.items() if found.sum() < 10} == {}
    assert after["turn"].any()


def test_between_updates_only_active_tiles_change():
    case = clutter(**CASES["quiet tiles at rest"])
    stages = make_stages(CpuBackend(), case)
    after, tiles = outcome(CpuBackend(), case, stages), stages.work.tiles
    active = np.kron(tiles, np.ones((8, 8), bool))[: GRID.rows, : GRID.columns].ravel()
    assert 0.1 < tiles.mean() < 0.8 and case.tuning.rate == 0
    np.testing.assert_array_equal((after["recent"] != case.state.recent).any(axis=0), active)
    assert stages.probability[active].max() > 0.5 and not stages.probability[~active].any()


def test_nothing_lingers_from_the_last_frame(other):
    first, second = (
        clutter(**CASES["hints"], mark_shadows=True),
        clutter(**CASES["grey"], quiet=True),
    )
    results = []
    for backend in other, CpuBackend():
        stages = make_stages(backend, first._replace(weights=second.weights))
        mask = outcome(backend, first, stages)["mask"]
        kept = mask.copy()
        results.append(outcome(backend, second, stages))
        np.testing.assert_array_equal(mask, kept)
    for found in results:
        assert_agree(found, outcome(CpuBackend(), second))


SHAPE = GRID.height, GRID.width
SMALL = {"working_pixels": 1900, "batch_frames": 0}


def film(count):
    """From the third frame on, an object crosses."""
    backdrop = scenes.texture(0, *SHAPE, grain=2)

    def scene(time):
        inside = scenes.box(7 * time, 4 * time, 31, 44, SHAPE) & (time >= 2)
        return scenes.painted(backdrop, inside), None

    return [frame for frame, _ in scenes.shoot(scene, count)]


def state_of(subtractor):
    model = subtractor._model
    return convert(model.state, lambda array: model.backend.download(array).copy())._asdict()


@pytest.fixture
def name(other, monkeypatch):
    """The name by which a subtractor gets the other backend."""

    def choose(name, device=None):
        return other if name == other.name else backends.choose_backend(name, device)

    monkeypatch.setattr(subtractor, "choose_backend", choose)
    return other.name


@pytest.fixture
def copy(tmp_path):
    def copy(subtractor, backend):
        subtractor.save(tmp_path / "model.npz")
        return BackgroundSubtractor.load(tmp_path / "model.npz", backend)

    return copy


@pytest.fixture
def pair(name, copy):
    """A model that has learned on the CPU, its copy on the other backend, and the next frames."""
    frames, cpu = film(16), BackgroundSubtractor("default", "cpu", **SMALL)
    for frame in frames[:12]:
        cpu.apply(frame)
    return cpu, copy(cpu, name), frames[12:]


def apply_both(cpu, twin, frame, **options):
    expected, mask = cpu.apply(frame, **options), twin.apply(frame, **options)
    assert (type(mask), mask.shape, mask.dtype) == (type(expected), SHAPE, expected.dtype)
    assert (mask != expected).sum() <= 0.002 * GRID.height * GRID.width
    return mask


@pytest.mark.parametrize("preset", ["default", "thesis"])
def test_the_first_frames(name, preset):
    cpu, twin = (BackgroundSubtractor(preset, backend, **SMALL) for backend in ("cpu", name))
    for frame in film(3):
        mask = apply_both(cpu, twin, frame)
    assert twin.backend == name and mask.any()
    difference = twin.getBackgroundImage().astype(int) - cpu.getBackgroundImage()
    assert np.abs(difference).mean() < 0.1


def test_a_model_is_configured_told_and_goes_back(pair, copy):
    cpu, twin, frames = pair
    apply_both(cpu, twin, frames[0])
    for one in cpu, twin:
        one.configure(sensitivity=0.8, ignore_shadows=False)
        one._model.age = ORTHONORMALISE_EVERY - 1
    apply_both(cpu, twin, frames[1], knownForegroundMask=scenes.box(5, 60, 20, 20, SHAPE))
    back = copy(twin, "cpu")
    assert_agree(state_of(back), state_of(cpu), tipped=0.02)
    assert apply_both(cpu, back, frames[2]).any()


def test_a_frozen_model_learns_nothing_and_a_restart_forgets(pair):
    cpu, twin, frames = pair
    before = state_of(twin)
    assert apply_both(cpu, twin, frames[0], learningRate=0).any()
    after = state_of(twin)
    for name in before:
        np.testing.assert_array_equal(after[name], before[name], name)
    apply_both(cpu, twin, frames[1], learningRate=1)
    np.testing.assert_allclose(state_of(twin)["mean"], state_of(cpu)["mean"], atol=1e-4)


@pytest.mark.parametrize("device", ["cpu", *["cuda"] * torch.cuda.is_available()])
def test_a_tensor_gives_a_tensor_on_its_device(pair, device):
    cpu, twin, frames = pair
    tensor = torch.from_numpy(frames[0]).to(device)
    mask = apply_both(cpu, twin, tensor)
    assert (mask.device, mask.dtype) == (tensor.device, torch.uint8) and mask.any()


def test_a_camera_that_moves(pair):
    cpu, twin, frames = pair
    for one in cpu, twin:
        one.configure(camera="moving")
    for right, frame in zip((4, 8), frames, strict=False):
        mask = apply_both(cpu, twin, scenes.shifted(frame, right, -3))
    assert mask.any() and abs(twin._model.camera.transform[0, 2]) > 1
