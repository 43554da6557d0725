"""Without a GPU, the cuda backend's kernels run in Triton's interpreter."""

import dataclasses
import os
from importlib import import_module
from importlib.util import find_spec

import pytest

HAS_TORCH = find_spec("torch") is not None
GPU = HAS_TORCH and import_module("torch").cuda.is_available()
if not GPU:
    os.environ["TRITON_INTERPRET"] = "1"  # Triton reads this whenever a kernel is defined


class SkippedModule(pytest.Module):
    def collect(self):
        pytest.skip("PyTorch is not installed", allow_module_level=True)


def pytest_pycollect_makemodule(module_path, parent):
    return None if HAS_TORCH else SkippedModule.from_parent(parent, path=module_path)


@pytest.fixture
def cuda():
    """The backend, with the sizes of program that a GPU gets."""
    if find_spec("triton") is None:
        pytest.skip("Triton is not installed")
    from prost.backends.cuda import CudaBackend

    return CudaBackend("cuda" if GPU else "cpu")


@pytest.fixture
def interpreter(cuda):
    if GPU:
        pytest.skip("the kernels run on the GPU")
    from triton.runtime import interpreter

    return interpreter


@pytest.fixture(autouse=True)
def _quick_interpreter(monkeypatch):
    """Leave out two costly steps that change no result."""
    if GPU or find_spec("triton") is None:
        return
    from triton.runtime import interpreter

    # The first computes overflow assertions that are never checked.
    builder = interpreter.interpreter_builder
    options = dataclasses.replace(builder.options, sanitize_overflow=False)
    monkeypatch.setattr(builder, "options", options)
    call = interpreter.InterpretedFunction.__call__

    # The second patches the language anew at each call of a helper, which the launch has done.
    def call_helper(helper, *arguments, **options):
        if helper.fn.__module__.startswith("prost_kernels"):
            return helper.rewrite()(*arguments, **options)
        return call(helper, *arguments, **options)

    monkeypatch.setattr(interpreter.InterpretedFunction, "__call__", call_helper)


@pytest.fixture
def large_programs(cuda, monkeypatch):
    """The interpreter's time goes by the number of programs, not by their size."""
    if not GPU:
        monkeypatch.setattr("prost.backends.cuda.CHUNK", 2048)
        monkeypatch.setattr("prost.backends.cuda.DEPTH", 128)


@pytest.fixture(params=["torch", "cuda", *["torch on the GPU"] * GPU])
def other(request):
    """A backend other than cpu."""
    from prost.backends.reference.stages import TorchBackend

    if request.param != "cuda":
        return TorchBackend("cpu" if request.param == "torch" else "cuda")
    request.getfixturevalue("large_programs")
    return request.getfixturevalue("cuda")
