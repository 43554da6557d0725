"""A Numba or Triton without the private parts that the kernels use costs speed and no more."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest


def python(program):
    environment = {name: value for name, value in os.environ.items() if "TRITON" not in name}
    command = [sys.executable, "-c", program]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout, result.stderr


def test_numba():
    output, warnings = python("""
import numba.core.cpu, numba.core.event, numpy
options = numba.core.cpu.CPUTargetOptions
del next(base for base in options.__mro__ if "_nrt" in vars(base))._nrt
listener = vars(numba.core.event).pop("Listener")
from prost_kernels.cpu import jit
numba.core.event.Listener = listener  # which this Numba itself needs
print(jit.numba.njit(**jit._OPTIONS)(lambda values: values[1:].sum())(numpy.arange(4)))
""")
    assert output == "6\n"
    assert "lacks the option _nrt" in warnings


@pytest.mark.skipif(find_spec("triton") is None, reason="Triton is not installed")
def test_triton():
    output, warnings = python("""
import triton
triton.JITFunction._unsafe_update_src = None
from prost_kernels.cuda import resample
print(triton.knobs.compilation.always_compile)
""")
    assert output == "True\n"
    assert warnings.count("compiles the kernels at every start") == 1
