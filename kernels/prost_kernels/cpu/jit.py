"""How the kernels are compiled, and the elementary functions that vectorise."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from prost_kernels import constants

Function = TypeVar("Function", bound=Callable[..., Any])

# A plain literal is a double, and would make a whole loop run in double precision.
f32: Any = np.float32


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of Numba's undocumented options that this release has. They only save time."""
    try:
        known = dir(numba.njit(lambda: None).targetdescr.options)
    except AttributeError:
        known = []
    if missing := [name for name in options if name not in known]:
        logging.getLogger("prost").warning(
            "Numba %s lacks the option %s, so prost is slower. An older Numba has it.",
            numba.__version__,
            " and ".join(missing),
        )
    return {name: value for name, value in options.items() if name in known}


# Without Numba's runtime a kernel cannot allocate, and slices cost no reference counting.
_OPTIONS = {
    "fastmath": True,
    "error_model": "numpy",
    **_if_known(_nrt=False, no_cfunc_wrapper=True),
}
_UNWRAPPED = _if_known(no_cpython_wrapper=True)
_INLINED = _if_known(forceinline=True)

# Numba renews a cached kernel only when its own file changes, so all the others go into its name.
_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(constants.__file__))
_VERSION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def kernel(function: Function) -> Function:
    """A function that Python calls. It releases the GIL, and is cached on disk once compiled."""
    function.__qualname__ += f"_{_VERSION:08x}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither this folder nor the user's cache folder can be written
        return numba.njit(nogil=True, **_OPTIONS)(function)


def loop(function: Function) -> Function:
    """A part of a kernel. Python must not call it: it has no wrapper, which saves compile time."""
    return numba.njit(**_UNWRAPPED, **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Like `loop`, but inlined into its caller."""
    return numba.njit(**_UNWRAPPED, **_INLINED, **_OPTIONS)(function)


def _explain_the_wait() -> None:
    """Log a line the first time that a kernel is not in the cache."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, compilation: Any) -> None:
            with suppress(AttributeError, KeyError):
                module = compilation.data["dispatcher"].py_func.__module__ or ""
                if not self.given and module.startswith("prost_kernels."):
                    self.given = True
                    log = logging.getLogger("prost")
                    log.info("Compiling the kernels, once. Give it half a minute.")

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Notice())


with suppress(ImportError, AttributeError, TypeError, ValueError):  # Numba may move its events
    _explain_the_wait()


def _reinterpret(source: Any, target: Any, llvm_type: ir.Type) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], llvm_type)

    return intrinsic(lambda context, value: (target(source), generate))


_bits = _reinterpret(numba.float32, numba.int32, ir.IntType(32))
_from_bits = _reinterpret(numba.int32, numba.float32, ir.FloatType())


@helper
def log(x: float) -> float:
    """The natural logarithm of a positive float32, to 2e-5."""
    bits = _bits(x)
    m = _from_bits(np.int32(bits & 0x007FFFFF | 0x3F800000)) - f32(1)
    series = f32(0.03136801) * m + f32(-0.13411436)
    series = ((series * m + f32(0.28781049)) * m + f32(-0.49134332)) * m + f32(0.99943457)
    return f32(np.int32((bits >> 23) - 127)) * f32(0.69314718) + series * m


@helper
def power(x: float, exponent: float) -> float:
    """A positive float32 to a power, to a relative 3e-5, for results within 1e-37 to 1e37."""
    if exponent == f32(-0.875):  # the loss's weight at p = 0.25, twice as fast this way
        return np.sqrt(np.sqrt(np.sqrt(x))) / x
    binary = log(x) * (exponent * f32(1.44269504))
    whole = np.floor(binary)
    m = binary - whole
    series = (
        ((f32(0.01358285) * m + f32(0.05194595)) * m + f32(0.24144966)) * m + f32(0.69301737)
    ) * m + f32(1)
    return series * _from_bits(np.int32((np.int32(whole) + 127) << 23))


@helper
def clip(x: Any, low: Any, high: Any) -> Any:
    return min(max(x, low), high)


@helper
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = f32(0)
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@helper
def total(values: np.ndarray) -> float:
    result = f32(0)
    for i in range(values.size):
        result += values[i]
    return result


@helper
def add_scaled(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += factor * values[i]


@helper
def copy(target: np.ndarray, values: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = values[i]


@helper
def fill(target: np.ndarray, value: Any) -> None:
    for i in range(target.size):
        target[i] = value


@intrinsic
def _positives(context: Any, address: Any) -> Any:
    """One bit for each of the 16 floats at ``address``. Numba would unroll so short a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), 16)
        place = builder.inttoptr(arguments[0], vector.as_pointer())
        positive = builder.fcmp_ordered(">", builder.load(place, align=4), vector(None))
        return builder.zext(builder.bitcast(positive, ir.IntType(16)), ir.IntType(64))

    return numba.int64(numba.int64), generate


@intrinsic
def _trailing_zeros(context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return numba.int64(numba.int64), generate


@helper
def next_cell(line: np.ndarray, start: int, positive: bool) -> int:
    """The first index from ``start`` on whose value is ``positive`` or is not; else the size.

    ``line`` is contiguous float32.
    """
    while start + 16 <= line.size:
        found = _positives(np.int64(line.ctypes.data) + 4 * start) ^ (0 if positive else 0xFFFF)
        if found:
            return start + _trailing_zeros(found)
        start += 16
    while start < line.size and (line[start] > 0) != positive:
        start += 1
    return start
