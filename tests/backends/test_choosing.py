import logging
import subprocess
import sys

import pytest
import torch

from prost import BackgroundSubtractor, backends
from prost.errors import BackendError, SettingsError


@pytest.fixture(autouse=True)
def _forget_trials():
    backends._forget_trials()
    yield
    backends._forget_trials()


@pytest.fixture
def gpu(cuda, large_programs, monkeypatch):
    """A GPU seems to be there. The list collects the devices that are asked for."""
    asked = []
    monkeypatch.setattr(backends, "_missing_for_cuda", lambda: None)
    monkeypatch.setattr("prost.backends.cuda.CudaBackend", lambda name: asked.append(name) or cuda)
    return asked


def warnings(caplog):
    return [record.message for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.skipif(backends._has_driver(), reason="there is an NVIDIA driver")
def test_without_a_driver_nothing_heavy_is_imported():
    program = """
import sys, numpy, prost, prost.backends
subtractor = prost.BackgroundSubtractor()
prost.backends.backend_status()
print(subtractor.backend, "torch" in sys.modules, "triton" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("cpu False False\n", "")


@pytest.mark.parametrize(
    ("driver", "absent", "build", "reason"),
    [
        (False, None, "13.0", "no NVIDIA driver"),
        (True, "torch", "13.0", "pip install torch"),
        (True, "triton", "13.0", "pip install triton"),
        (True, None, None, "built without CUDA"),
        (True, None, "13.0", "finds no GPU"),
    ],
)
def test_what_is_missing_is_named(monkeypatch, caplog, driver, absent, build, reason):
    monkeypatch.setattr(backends, "_has_driver", lambda: driver)
    monkeypatch.setattr(backends, "find_spec", lambda name: None if name == absent else name)
    monkeypatch.setattr(torch.version, "cuda", build)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert reason in backends.backend_status()["cuda"]
    with pytest.raises(BackendError, match=f"cuda backend is unavailable: .*{reason}"):
        BackgroundSubtractor(backend="cuda")
    assert BackgroundSubtractor().backend == "cpu"
    assert not warnings(caplog)


def test_auto_tries_the_gpu_once_and_takes_it(gpu, caplog):
    with caplog.at_level(logging.INFO, "prost"):
        assert [BackgroundSubtractor().backend for _ in range(2)] == ["cuda", "cuda"]
        assert backends.backend_status()["cuda"] is None
    assert caplog.text.count("Trying the GPU") == 1 and not warnings(caplog)


def crash(*arguments):
    raise RuntimeError("Failed to find C compiler.\nA second line")


def spoil(state):
    state.mean.fill_(torch.nan)


@pytest.mark.parametrize(
    ("left_out", "fault", "reason"),
    [
        (None, crash, "RuntimeError: Failed to find C compiler"),
        ("decide", lambda state: None, "mask differed"),
        (None, spoil, "differed"),
    ],
)
def test_auto_warns_once_and_falls_back(gpu, monkeypatch, caplog, left_out, fault, reason):
    from prost.backends.cuda import CudaStages

    def faulty(stages, state, tuning, hints, steps, segment=CudaStages.segment):
        result = segment(stages, state, tuning, hints, tuple(s for s in steps if s != left_out))
        fault(state)
        return result

    monkeypatch.setattr(CudaStages, "segment", faulty)
    assert [BackgroundSubtractor().backend for _ in range(2)] == ["cpu", "cpu"]
    (warning,) = warnings(caplog)
    assert reason in warning and "\n" not in warning
    assert reason in backends.backend_status()["cuda"]
    with pytest.raises(BackendError, match=reason):
        BackgroundSubtractor(backend="cuda")


def test_the_device_is_tried_and_used(gpu, monkeypatch):
    monkeypatch.setattr("prost.backends.cuda_check.disagreement", lambda backend: None)
    BackgroundSubtractor(backend="cuda", device="cuda:1")
    assert gpu == ["cuda:1", "cuda:1"]


@pytest.mark.parametrize("device", ["cpu", "cuda:99", "cuda:x"])
def test_a_wrong_device_is_a_clear_error(cuda, monkeypatch, device):
    monkeypatch.setattr(backends, "_missing_for_cuda", lambda: None)
    with pytest.raises(BackendError, match=device):
        BackgroundSubtractor(backend="cuda", device=device)


def test_wrong_names():
    with pytest.raises(SettingsError, match="Did you mean 'cuda'"):
        BackgroundSubtractor(backend="cude")
    with pytest.raises(SettingsError, match="needs the backend torch or cuda"):
        BackgroundSubtractor(device="cuda:0")
    with pytest.raises(BackendError, match="cannot use the device"):
        BackgroundSubtractor(backend="torch", device="abacus")
