"""The generator and the training script, at a toy size."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

torch = pytest.importorskip("torch")
pytest.importorskip("skimage")

from prost.model.weights import FILE, read_weights, shipped_weights  # noqa: E402
from prost_kernels.network import INPUTS  # noqa: E402
from training import optimiser, train, validation  # noqa: E402
from training.pictures import SHAPE  # noqa: E402
from training.samples import Samples, sample_scene  # noqa: E402
from training.scenes import FAMILIES, NUISANCES, Scene  # noqa: E402


@pytest.mark.parametrize("family", FAMILIES)
def test_a_scene_repeats_and_its_truth_fits_its_frames(family):
    seed = list(FAMILIES).index(family)
    nuisances = list(NUISANCES)[seed :: len(FAMILIES)]  # so that each is met once
    first, second = (Scene(np.random.default_rng(seed), 12, family, nuisances, False) for _ in "ab")
    np.testing.assert_array_equal(first.frames, second.frames)
    frame, truth = first.frames[-1], first.truth(11)
    assert (frame.shape, frame.dtype) == ((*np.multiply(SHAPE, first.fine), 3), np.uint8)
    assert truth.cover.min() > -1e-3 and truth.cover.max() < 1.001
    cells = frame.reshape(SHAPE[0], first.fine, SHAPE[1], first.fine, 3).mean((1, 3)) / 255
    clear = (truth.cover == 0) & (truth.shadow == 0)
    assert np.median(np.abs(cells - truth.empty)[clear]) < 0.04


def test_the_shipped_weights_beat_untrained_ones_on_new_scenes_and_a_step_lowers_the_loss():
    shipped = shipped_weights()
    samples = [sample for scene in range(8) for sample in sample_scene([99, scene], shipped)[::2]]
    batch = Samples(*map(np.stack, zip(*samples, strict=True)))
    assert batch.inputs.shape[1:] == (*SHAPE, INPUTS) and batch.objects.any()
    first = optimiser.first_weights(np.random.default_rng(0))
    fresh = [torch.tensor(matrix, requires_grad=True) for matrix in first]
    before = optimiser.loss(fresh, batch)
    assert optimiser.loss(list(map(torch.tensor, shipped)), batch) < 0.6 * before
    gradients = torch.autograd.grad(before, fresh)
    optimiser.descend(fresh, gradients, [torch.zeros_like(matrix) for matrix in fresh], 0.01)
    assert optimiser.loss(fresh, batch) < before


def test_a_stopped_run_resumes_to_the_same_weights_and_ships_only_when_told(tmp_path, monkeypatch):
    recipe, learn, shipped = (
        train.Recipe(3, 1, 2, 7, None, 1),
        train.learn_round,
        tmp_path / "shipped",
    )
    monkeypatch.setattr(train, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(train, "SHIPPED", shipped)
    monkeypatch.setattr(validation, "FAMILIES", ["swarm"])
    monkeypatch.setattr(validation, "NUISANCES", ["rain"])
    train.train(recipe, tmp_path / "whole")

    monkeypatch.setattr(train, "learn_round", lambda *given: learn(*given) / (2 - given[2]))
    with pytest.raises(ZeroDivisionError):
        train.train(recipe, tmp_path / "stopped", ship=True)
    (tmp_path / "stopped" / "round-3.npz").unlink()
    assert not shipped.exists()
    monkeypatch.setattr(train, "learn_round", learn)
    with pytest.raises(SystemExit, match="another seed"):
        train.train(recipe._replace(seed=8), tmp_path / "stopped")
    train.train(recipe, tmp_path / "stopped", ship=True)
    np.testing.assert_equal(read_weights(shipped), read_weights(tmp_path / "whole" / "weights.npz"))
    record = json.loads(np.load(shipped)["recipe"].tobytes())
    assert record["seed"] == 7 and list(record["validation"]) == ["swarm", "rain", "mean"]


def test_the_shipped_weights_are_those_of_the_default_recipe():
    record = json.loads(np.load(FILE)["recipe"].tobytes())
    assert {name: record[name] for name in train.Recipe._fields} == train.Recipe()._asdict()
    assert len(record["commit"]) == 40 and set(record["validation"]) == {
        *FAMILIES,
        *NUISANCES,
        "mean",
    }
