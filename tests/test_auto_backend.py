"""What "auto" takes, with a stand-in for the GPU that takes as long as the test wants."""

import os

import numpy as np
import pytest

from prost import BackgroundSubtractor, backends
from prost.backends import race
from prost.backends.cpu import CpuBackend
from prost.model.background import Model

SMALL, LARGE = np.zeros((24, 32, 3), np.uint8), np.zeros((96, 128), np.uint8)


class Gpu(CpuBackend):
    name = "cuda"


@pytest.fixture(autouse=True)
def frames(monkeypatch):
    """The cost of every frame so far: fixed on the GPU, and by its size on the CPU."""
    costs, apply = [], Model.apply

    def counted(model, image, *arguments):
        costs.append(5000 if model.backend.name == "cuda" else image.size)
        return apply(model, image, *arguments)

    monkeypatch.setattr(Model, "apply", counted)
    monkeypatch.setattr(race, "perf_counter", lambda: sum(costs))
    monkeypatch.setattr(backends, "_missing_for_cuda", lambda: None)
    monkeypatch.setattr(backends, "_cuda_backend", lambda device: Gpu())
    monkeypatch.setattr("prost.backends.cuda_check.disagreement", lambda backend: None)
    backends._forget_trials()
    yield costs
    backends._forget_trials()


def backend_after(frame, backend="auto"):
    subtractor = BackgroundSubtractor(backend=backend)
    subtractor.apply(frame)
    return subtractor.backend


def test_the_faster_one_is_taken_and_each_size_is_timed_once(frames):
    assert (backend_after(SMALL), backend_after(LARGE)) == ("cpu", "cuda")
    frames.clear()
    assert backend_after(SMALL) == "cpu"
    assert len(frames) == 1


def test_a_named_backend_and_frames_on_the_gpu_need_no_race(frames):
    assert backend_after(SMALL, "cuda") == "cuda"
    subtractor = BackgroundSubtractor()
    subtractor._settle_backend(SMALL.shape, on_gpu=True)
    assert (subtractor.backend, len(frames)) == ("cuda", 1)


def test_a_saved_model_goes_to_the_faster_one(tmp_path):
    subtractor = BackgroundSubtractor(backend="cuda")
    subtractor.apply(SMALL)
    subtractor.save(tmp_path / "model.npz")
    loaded = BackgroundSubtractor.load(tmp_path / "model.npz")
    assert loaded.backend == loaded._model.backend.name == "cpu"


def test_a_gpu_that_fails_in_the_race_is_left(monkeypatch, caplog):
    def upload(backend, values):
        raise RuntimeError("CUDA out of memory.")

    monkeypatch.setattr(Gpu, "upload", upload)
    assert backend_after(LARGE) == "cpu"
    assert "out of memory" in caplog.text


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_forked_child_falls_back(monkeypatch):
    def device(name):
        if os.getpid() != parent:
            raise RuntimeError("Cannot re-initialize CUDA in forked subprocess")
        return Gpu()

    parent = os.getpid()
    monkeypatch.setattr(backends, "_cuda_backend", device)
    assert backend_after(LARGE) == "cuda"
    inherited = BackgroundSubtractor()
    if (child := os.fork()) == 0:
        try:
            inherited.apply(LARGE)
            os._exit(inherited.backend != "cpu" or backend_after(LARGE) != "cpu")
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
