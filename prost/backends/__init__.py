"""Choosing where the model runs. Each backend is imported only when it is chosen."""

import ctypes
import functools
import logging
import os
import sys
from collections.abc import Callable, Hashable
from importlib.util import find_spec

import numpy as np

from prost.backends.interface import Backend
from prost.backends.race import fastest
from prost.errors import BackendError, SettingsError
from prost.settings import nearest

NAMES = ("auto", "cpu", "cuda", "torch")
_NO_TORCH = "PyTorch is not installed; install it with `pip install torch`"


_race_winners: dict[Hashable, str] = {}


def choose_backend(name: str, device: str | None = None) -> Backend:
    if name not in NAMES:
        raise SettingsError(f"Unknown backend {name!r}. {nearest(str(name), NAMES)}")
    if device is not None and name not in ("torch", "cuda"):
        raise SettingsError(f"A device needs the backend torch or cuda, not {name}.")
    if name == "auto":
        name = _automatic()
    if problem := _problem(name, device):
        raise BackendError(f"The {name} backend is unavailable: {problem}.")
    if name == "torch":
        from prost.backends.reference.stages import TorchBackend

        return TorchBackend(device)
    if name == "cuda":
        return _cuda_backend(device)
    from prost.backends.cpu import CpuBackend

    return CpuBackend()


def fastest_backend(
    shape: tuple[int, ...],
    settings: Hashable,
    start: Callable[[Backend], Callable[[np.ndarray], object]],
) -> Backend:
    """What "auto" means for frames on the CPU. ``start`` gives a new model's function for a frame.

    Launching a frame's kernels can take longer than the whole frame takes on the CPU.
    """
    if _automatic() == "cpu":
        return choose_backend("cpu")
    if (shape, settings) not in _race_winners:
        names = "cpu", "cuda"
        try:
            winner = names[fastest([start(choose_backend(name)) for name in names], shape)]
        except RuntimeError as error:  # such as a GPU whose memory is full
            _warn_of_cpu(_first_line(error))
            winner = "cpu"
        _race_winners[shape, settings] = winner
    return choose_backend(_race_winners[shape, settings])


def backend_status() -> dict[str, str | None]:
    """For each backend, None if it can run here, or else why not."""
    return {name: _problem(name, None) for name in NAMES[1:]}


@functools.cache
def _automatic() -> str:
    if _missing_for_cuda():
        return "cpu"
    if fault := _cuda_fault(None):
        _warn_of_cpu(fault)
        return "cpu"
    return "cuda"


def _warn_of_cpu(cause: str) -> None:
    logging.getLogger("prost").warning("Using the CPU instead of the GPU: %s.", cause)


def _problem(name: str, device: str | None) -> str | None:
    if name == "cuda":
        return _missing_for_cuda() or _cuda_fault(device)
    return _NO_TORCH if name == "torch" and find_spec("torch") is None else None


def _missing_for_cuda() -> str | None:
    """The cheap tests come first, because importing PyTorch takes seconds."""
    if not _has_driver():
        return "no NVIDIA driver was found; use the backend cpu"
    if find_spec("torch") is None:
        return _NO_TORCH
    if find_spec("triton") is None:
        if sys.platform == "win32":  # the package `triton` has no build for it
            return "Triton is not installed; install it with `pip install triton-windows`"
        return (
            "Triton is not installed; install it with `pip install triton`, and a C compiler "
            "and Python's headers (on Debian, gcc and python3-dev)"
        )
    return _missing_gpu()


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _missing_gpu() -> str | None:
    try:
        import torch
    except (ImportError, OSError) as error:
        return f"PyTorch does not load: {_first_line(error)}"
    if torch.version.cuda is None:
        return f"PyTorch {torch.__version__} was built without CUDA; install a CUDA build"
    return None if torch.cuda.is_available() else "PyTorch finds no GPU; see `nvidia-smi`"


@functools.cache
def _cuda_fault(device: str | None) -> str | None:
    """Why the kernels fail on this device, if they do."""
    try:
        from prost.backends.cuda_check import disagreement

        return disagreement(_cuda_backend(device))
    except BackendError as error:
        return _first_line(error)
    except Exception as error:  # the driver, Triton and its C compiler each have their own
        return f"its trial run failed with {type(error).__name__}: {_first_line(error)}"


def _cuda_backend(device: str | None) -> Backend:
    if str(device or "cuda").partition(":")[0] != "cuda":
        raise BackendError(f"{device!r} is not a device such as cuda:0; use the backend torch")
    from prost.backends.cuda import CudaBackend

    return CudaBackend(device or "cuda")


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:300].rstrip(".")


def _forget_trials() -> None:
    _automatic.cache_clear()
    _cuda_fault.cache_clear()
    _race_winners.clear()


if hasattr(os, "register_at_fork"):  # a child cannot use the CUDA that its parent has started
    os.register_at_fork(after_in_child=_forget_trials)
