"""The generator and the training script, at a toy size."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")
pytest.importorskip("skimage")

from prost.model import weights  # noqa: E402
from prost_kernels.network import INPUTS  # noqa: E402
from training import train  # noqa: E402
from training.samples import MISTAKES, SAMPLES, sample_scene  # noqa: E402
from training.scenes import SHAPE, Scene  # noqa: E402


@pytest.mark.parametrize("seed", range(12))
def test_a_scene_repeats_and_its_truth_fits_its_frames(seed):
    first, second = (Scene(np.random.default_rng(seed), 15) for _ in range(2))
    for _ in range(15):
        frame = first.next_frame()
        np.testing.assert_array_equal(frame, second.next_frame())
    truth = first.truth()
    assert (frame.shape, frame.dtype) == ((*SHAPE, 3), np.uint8)
    assert truth.cover.min() > -1e-3 and truth.cover.max() < 1.001
    if not any(actor.parked for actor in first.actors):
        clear = (truth.cover == 0) & (truth.shadow == 0)
        assert np.median(np.abs(frame / 255 - truth.empty)[clear]) < 0.04


def test_the_shipped_weights_beat_untrained_ones_on_new_scenes_and_a_step_lowers_the_loss():
    shipped = weights.shipped_weights()
    parts = [sample_scene([99, scene], shipped) for scene in range(8)]
    batch = train.Samples(*map(np.concatenate, zip(*parts, strict=True)))
    assert batch.inputs.shape[1:] == (*SHAPE, INPUTS) and batch.objects.any()
    assert 8 * SAMPLES <= len(batch.inputs) <= 8 * (SAMPLES + MISTAKES)
    torch.manual_seed(0)
    fresh = [matrix.requires_grad_() for matrix in train.first_weights()]
    before = train.loss(fresh, batch, False)
    assert train.loss(list(map(torch.tensor, shipped)), batch, True) < 0.6 * before
    gradients = torch.autograd.grad(before, fresh)
    train.descend(fresh, gradients, [torch.zeros_like(matrix) for matrix in fresh], 0.01)
    assert train.loss(fresh, batch, False) < before


def test_a_seed_gives_the_same_weights_and_prost_opens_them(tmp_path, monkeypatch):
    found = []
    for name in "ab":
        train.train(2, 1, 3, 7, None, tmp_path / name)
        monkeypatch.setattr(weights, "FILE", tmp_path / name)
        found.append(weights.shipped_weights.__wrapped__())
    np.testing.assert_equal(*found)
